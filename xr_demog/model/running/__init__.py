"""Running a function over many cells: now, in cache-sized slabs on threads, or lazily, chunk by chunk."""
