"""Density dependence: rules, feedback through a constructor, and equilibria."""
