"""How samples are drawn and observed. A simulation and a bootstrap both use these."""

# These register the built-in schemes.
from estimators.designs import grouping, life_tests, right_censoring, thresholds  # noqa: F401
