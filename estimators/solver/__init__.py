"""Batched minimisation and root finding, which know nothing of families or samples."""
