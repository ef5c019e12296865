"""The objects in R and MATLAB files, as matrices, DataFrames and dicts of them."""
