"""Dispersal on a grid, the speed of spread, and the growth of a whole landscape."""
