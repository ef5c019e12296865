"""Interpret a sheet of cells as matrices, a life table or vital rates."""
