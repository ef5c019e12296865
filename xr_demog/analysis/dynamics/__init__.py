"""Numbers over time, without chance."""
