"""The data model: finding, aligning and checking matrices, and applying NumPy functions to them."""
