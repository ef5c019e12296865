"""Dispersal: how far individuals go, how they are moved over a grid, and what that means for spread and growth."""
