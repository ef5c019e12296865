"""Populations stepped through time, in constant or random environments."""
