"""From a file or a DataFrame to a sheet of cells with a header, whatever the table is about."""
