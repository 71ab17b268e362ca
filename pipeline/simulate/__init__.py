"""Draw samples, observe them, and run estimators on them."""

# These register the built-in schemes.
from pipeline.simulate import censoring, grouping, life_tests, thresholds  # noqa: F401
