"""Eigenvalues and eigenvectors, the graph that decides them, and their derivatives."""
