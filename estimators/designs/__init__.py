"""Designs say how samples are drawn and observed, in a simulation and in a bootstrap."""

# Importing these modules registers the built-in schemes. Messages list them in this order.
from estimators.designs import right_censoring, grouping, life_tests, thresholds  # noqa: F401, I001
