"""Numbers only: arrays with a leading axis of cells in, arrays out.

These modules import numba, so the layers above import them inside the functions that use them.
"""
