"""This module names the columns of the result tables and the performance measures.

Every table starts with `scenario` and the factors. `TABLES` gives the remaining columns and their
types.
"""

from typing import Any

Row = tuple[Any, ...]  # the values of a table's columns, as `TABLES` lists them

_MEASURE_COLUMNS = {
    "estimator": "str",
    "target": "str",
    "measure": "str",
    "value": "float",
    "mcse": "float",
    "n_used": "int",
    "n_failed": "int",
    "heavy_tail": "bool",
}
TABLES = {
    "summary": _MEASURE_COLUMNS,
    "efficiency": _MEASURE_COLUMNS | {"baseline": "str"},
    "winners": {
        "target": "str",
        "winner": "str",
        "mse": "float",
        "mcse": "float",
        "runner_up": "str",
        "lead": "float",
        "lead_mcse": "float",
        "tied": "str",
        "n_failed": "int",
        "heavy_tail": "bool",
        "beaten_by": "str",
    },
    "failures": {
        "estimator": "str",
        "status": "str",
        "message": "str",
        "n_failed": "int",
        "replicate": "int",
    },
    "warnings": {"estimator": "str", "message": "str", "n_warned": "int", "replicate": "int"},
    "scenarios": {"replicates": "int", "complete": "bool", "precision_met": "bool"},
}
RESERVED = {"scenario"}.union(*TABLES.values())  # names that a factor cannot have

POINT_MEASURES = (
    "mean",
    "bias",
    "relative_bias",
    "variance",
    "mse",
    "empirical_se",
    "rmse",
    "median_bias",
    "median_absolute_error",
    "model_se",
    "relative_se_error",
    "rejection_rate",
    "re_variance",
    "re_mse",
)
COVERAGE_MEASURES = (
    "coverage",
    "percent_error",
    "median_width",
    "mean_width",
    "truth_below",
    "truth_above",
    "interval_score",
)
REGION_MEASURES = ("empty_share", "unbounded_share")
CHOSEN = "chosen_"  # With the name of a family, this is the share of samples that selected it.
