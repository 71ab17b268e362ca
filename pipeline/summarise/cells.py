"""Compute the measures of one estimator for one target, and count the replicates behind each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimators.basics.arrays import Array
from pipeline.model.columns import CHOSEN
from pipeline.model.series import EXTENTS, INFINITE, Series
from pipeline.summarise import measures
from pipeline.summarise.measures import Errors, Measure

# For these measures, an infinite estimate is a value and not a failure.
_USE_INFINITE = ("median_bias", "median_absolute_error")


class Counted(NamedTuple):
    """A measure, with the numbers of replicates that it used and that failed."""

    measure: Measure
    n_used: int
    n_failed: int


def present(values: Array) -> Array:
    """Return the values that are not NaN."""
    missing = np.isnan(values)
    return values[~missing] if missing.any() else values


def point_rows(series: Series, errors: Errors, truth: float) -> dict[str, Counted]:
    """Return the measures of the point estimates, and of their standard errors if there are any."""
    used = len(errors.values)
    failed = series.n_failed
    infinite = len(series.failures.get(INFINITE, ()))
    found = {
        name: Counted(each, used + infinite, failed - infinite)
        if name in _USE_INFINITE
        else Counted(each, used, failed)
        for name, each in measures.point_measures(errors, truth).items()
    }
    if (se := series.columns.get("se")) is not None:
        given = present(se)
        paired = errors if len(given) == used else Errors(series.estimates[~np.isnan(se)] - truth)
        found["model_se"] = Counted(measures.model_se(given), len(given), failed)
        found["relative_se_error"] = Counted(
            measures.relative_se_error(given, paired), len(given), failed
        )
    return found


def interval_rows(
    series: Series, truth: float, level: float, hypothesis: float | None
) -> dict[str, Counted]:
    """Return the measures of the intervals and tests, as far as the series has their columns.

    An interval can fail where its estimate succeeds, and the other way round, so failures are
    counted afresh. The rejection rate comes from the p-values if there are any, and otherwise from
    the intervals that exclude `hypothesis`.
    """
    columns, found = series.columns, dict[str, Counted]()
    if "covered" in columns:
        covered = present(columns["covered"])
        has_interval = ~np.isnan(columns["covered"])
        has_estimate = np.isfinite(columns["estimate"]) if "estimate" in columns else has_interval
        estimated = int(np.count_nonzero(has_estimate))
        without_interval = int(np.count_nonzero(has_estimate & ~has_interval))
        failed = estimated + series.n_failed - len(covered)
        for name, each in measures.coverage_measures(covered, level).items():
            found[name] = Counted(each, len(covered), failed)
        if without_interval or "failed_resamples" in columns:
            found["interval_failure_rate"] = Counted(
                measures.proportion(without_interval, estimated), estimated, series.n_failed
            )
        if "lower" in columns:
            lower, upper = present(columns["lower"]), present(columns["upper"])
            for name, each in measures.limit_measures(lower, upper, truth, level).items():
                found[name] = Counted(each, len(lower), failed)
            if hypothesis is not None:  # An empty set has no limits, and counts as a rejection.
                accepted = int(np.count_nonzero((lower <= hypothesis) & (hypothesis <= upper)))
                rate = measures.proportion(len(covered) - accepted, len(covered))
                found["rejection_rate"] = Counted(rate, len(covered), failed)
    if "p_value" in columns:
        p = present(columns["p_value"])
        # Rounding turns 1 − 0.95 into 0.05, so that a p-value of exactly 0.05 does not reject.
        rate = measures.proportion(int(np.count_nonzero(p < round(1 - level, 15))), len(p))
        found["rejection_rate"] = Counted(rate, len(p), series.n_failed)
    if "failed_resamples" in columns:
        shares = present(columns["failed_resamples"])
        found["failed_resample_share"] = Counted(
            measures.mean(shares), len(shares), series.n_failed
        )
    return found


def outcome_rows(series: Series, region: bool) -> dict[str, Counted]:
    """Return the share of failed fits and, for a region, the shares of empty and unbounded sets."""
    values = series.columns.get("extent" if region else "estimate", np.empty(0))
    count = int(np.count_nonzero(np.isfinite(values)))
    failed = series.n_failed
    found: dict[str, Measure] = {}
    if region:
        for extent in ("empty", "unbounded"):
            hits = int(np.count_nonzero(values == EXTENTS.index(extent)))
            found[f"{extent}_share"] = measures.proportion(hits, count)
    found["failure_rate"] = measures.proportion(failed, count + failed)
    return {name: Counted(each, count, failed) for name, each in found.items()}


def choice_rows(series: Series, families: Sequence[str]) -> dict[str, Counted]:
    """Return the share of the estimates that came from each family, or gave it the most weight."""
    if "choice" not in series.columns:
        return {}
    chosen = present(series.columns["choice"])
    return {
        CHOSEN + family: Counted(
            measures.proportion(int(np.count_nonzero(chosen == place)), len(chosen)),
            len(chosen),
            series.n_failed,
        )
        for place, family in enumerate(dict.fromkeys(map(str.casefold, families)))
    }
