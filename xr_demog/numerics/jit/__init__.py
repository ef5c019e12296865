"""How numerical functions are compiled, cached on disk, vectorised and interrupted."""
