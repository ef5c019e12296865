"""Read a file or a DataFrame into a header and cells, without interpreting them."""
