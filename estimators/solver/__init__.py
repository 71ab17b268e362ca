"""Batched minimisation and root finding. Nothing here depends on families or samples."""
