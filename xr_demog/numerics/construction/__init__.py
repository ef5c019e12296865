"""The arithmetic of the built-in constructors. It imports numba only as matrices are made."""
