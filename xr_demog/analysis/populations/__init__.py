"""Taking all the populations of a chunk through a step together, under density and dispersal."""
