"""Labelled analyses, a module per topic."""
