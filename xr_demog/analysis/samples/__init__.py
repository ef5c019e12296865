"""Matrices as samples: the mean of several, and the sampling error of one."""
