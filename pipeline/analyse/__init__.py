"""Fit a user's own data with the kernels that the studies use."""
