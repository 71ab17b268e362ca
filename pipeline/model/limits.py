"""These limits on the size of a study are well above real use.

Each is checked before the study is expanded, so an oversized one cannot exhaust the memory.
"""

FILE_BYTES = 1_000_000
NESTING = 12
VALUES = 20_000  # in a file, with its aliases expanded
SCENARIOS = 100_000
ESTIMATORS = 200
TARGETS = 200
SHORT_PLAN = 1000  # failures in a progressive plan
LONG_PLANS = 2_000_000  # failures in all the longer plans of a study
REPLICATES = 10_000_000
