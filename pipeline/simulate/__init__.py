"""This package draws a scenario's samples from seeded streams and runs the estimators on them."""
