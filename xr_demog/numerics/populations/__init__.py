"""Populations whose matrices depend on their numbers, or that are joined in space: a step at a time, in all cells."""
