"""Designs say how samples are drawn and observed, in a simulation and in a bootstrap."""

# Importing these modules registers the built-in schemes.
from estimators.designs import grouping, life_tests, right_censoring, thresholds  # noqa: F401
