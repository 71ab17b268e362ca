"""Designs say how samples are drawn and observed, in a simulation and in a bootstrap."""

# Importing these modules registers the built-in schemes. Messages list them in this order.
from estimators.designs import right_censoring, grouping, progressive  # noqa: F401, I001
from estimators.designs import life_tests, thresholds, custom  # noqa: F401
