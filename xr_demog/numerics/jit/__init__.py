"""How kernels are compiled, kept on disk, vectorised and stopped."""
