"""Matrix population models for xarray."""
