"""Running a function over many cells: in slabs and threads, or later, chunk by chunk."""
