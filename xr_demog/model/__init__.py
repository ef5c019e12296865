"""The data model: finding, aligning and checking matrices, and the one door to the kernels."""
