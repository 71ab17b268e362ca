"""Draw samples, observe them, and run estimators on them."""

from pipeline.simulate import censoring, grouping  # noqa: F401 - they register the built-in schemes
