"""Fit a user's own data with the same estimators that the studies use."""
