"""The analyses of models held in xarray objects, with a module for each topic."""
