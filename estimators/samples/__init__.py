"""Batches of samples, and users' own arrays."""
