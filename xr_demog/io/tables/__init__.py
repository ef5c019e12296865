"""From a sheet to matrices or a life table."""
