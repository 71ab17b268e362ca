"""This module turns a method's output into one series of results for each target.

An interval covers if lower ≤ truth ≤ upper. A confidence set covers if it contains the true
parameters, and its band covers if it contains the true quantile at every one of `BAND_LEVELS`.
"""

from collections.abc import Sequence

import numpy as np

from estimators.basics.arrays import Array, Mask
from estimators.contract.results import Estimate, Failure, Failures, exclusive, failed_rows
from estimators.families import Distribution
from estimators.intervals.inference import UNREACHED, Outcome
from estimators.intervals.regions.base import Region
from pipeline.model.series import EXTENTS, INFINITE, NOT_ESTIMATED, Series
from pipeline.model.study import BAND, SET, Scenario

BAND_LEVELS = np.arange(1, 20) / 20  # a band must cover the quantiles 0.05, 0.10, ..., 0.95
_ROUNDING = 1e-12  # the relative error allowed between a fixed parameter and its true value
# A replicate keeps so many different warnings, of so many characters.
_MOST_WARNINGS, _LONGEST_WARNING = 5, 300
NO_VALUE = Failure("no_estimate", "the target is undefined at the estimated parameters")
NO_LIMIT = Failure("no_estimate", "the target nears its limit too slowly to tell what that is")
NO_LOSS = Failure("no_estimate", "the expected loss is infinite, or lies too far in a tail")


def score_estimate(
    outcome: Outcome, estimate: Estimate, scenario: Scenario, target: str, size: int
) -> Series:
    """Return one target's estimates, intervals, coverage and failures, for `size` samples."""
    value, failures = outcome.value, dict(outcome.failures)
    if value is None:
        failures[_why_absent(estimate, scenario)] = np.ones(size, bool)
        return _series({}, failures, size)
    if not np.isfinite(value).all():
        missing = np.isnan(value)
        if not estimate.posterior:
            # A row that returned NaN has failed already, so any other NaN is an omitted value.
            is_left_out = np.isnan([*estimate.values.values()]).any(axis=0) & ~estimate.is_at_limit
            failures[NOT_ESTIMATED] = missing & is_left_out
        failures |= {
            NO_LIMIT: missing & estimate.is_at_limit,
            NO_LOSS if estimate.posterior else NO_VALUE: missing,
            INFINITE: np.isinf(value),
        }
    optional = {
        "se": outcome.se,
        "p_value": outcome.p_value,
        "failed_resamples": outcome.failed_resamples,
    }
    columns = {"estimate": value} | {name: x for name, x in optional.items() if x is not None}
    if (limits := outcome.limits) is not None:
        lower, upper = limits
        true = scenario.truth[target]
        # A fixed parameter's interval is one point, which can differ from the truth by rounding.
        is_known = (lower == upper) & np.isclose(lower, true, rtol=_ROUNDING, atol=0)
        covered = is_known | ((lower <= true) & (true <= upper))
        interval = {"lower": lower, "upper": upper, "covered": covered}
        undefined = np.isnan(lower) | np.isnan(upper)
        if undefined.any():
            interval = {name: np.where(undefined, np.nan, x) for name, x in interval.items()}
        columns |= interval
    if estimate.choice is not None:
        columns["choice"] = estimate.choice
    series = _series(columns, failures, size)
    # An infinite estimate counts as a failure, but the medians still need its value.
    if (infinite := series.failures.get(INFINITE)) is not None:
        series.columns["estimate"][infinite] = value[infinite]
    # An interval is kept even without a finite estimate. Dropping it would bias the coverage.
    has_interval = INFINITE, NO_LOSS, NO_VALUE, UNREACHED
    for rows in (series.failures[x] for x in has_interval if x in series.failures):
        for name in columns.keys() & {"lower", "upper", "covered"}:
            series.columns[name][rows] = columns[name][rows]
    return series


def _why_absent(estimate: Estimate, scenario: Scenario) -> Failure:
    """Return the failure to record for a target that the estimator did not return.

    An estimator that returned values, none of them a target, probably misnames them: an error.
    """
    if not estimate.values or estimate.values.keys() & scenario.truth.keys():
        return NOT_ESTIMATED
    returned, targets = ", ".join(estimate.values), ", ".join(scenario.truth)
    return Failure("error", f"the estimator returned {returned}, but the targets are {targets}")


def score_region(
    region: Region, truth: Distribution, scenario: Scenario, targets: Sequence[str], size: int
) -> dict[str, Series]:
    """Return a confidence region's coverage of each target.

    An empty set counts as a miss, not as a failure.
    """
    extent = np.select([region.empty, region.unbounded], _extent_codes("empty", "unbounded"), 0.0)
    same_family = region.family.name == truth.family.name
    inside = region.contains(*truth.parameters) if same_family else np.zeros(size, dtype=bool)
    scored = {}
    for target in targets:
        if target in (SET, BAND):
            columns = {"covered": inside if target == SET else _band_covers(region, truth, inside)}
        else:
            lower, upper = region.limits(target)
            true = scenario.truth[target]
            columns = {"lower": lower, "upper": upper, "covered": (lower <= true) & (true <= upper)}
        scored[target] = _series(columns | {"extent": extent}, region.failures, size)
    return scored


def _extent_codes(*extents: str) -> list[float]:
    return [float(EXTENTS.index(extent)) for extent in extents]


def _band_covers(region: Region, truth: Distribution, inside: Mask) -> Mask:
    """Tell for each sample whether the band contains all the true quantiles.

    The band is the projection of the set, so it covers wherever the set does (`inside`). It is
    computed only for the other samples.
    """
    covered, missed = inside.copy(), np.flatnonzero(~inside)
    if missed.size:
        lower, upper = region.quantile_band(BAND_LEVELS, missed)
        true = truth.quantile(BAND_LEVELS)
        covered[missed] = ((lower <= true) & (true <= upper)).all(axis=1)
    return covered


def _series(columns: dict[str, Array], failures: Failures, size: int) -> Series:
    """Build a series in which each failed row has one reason, and NaN in every column."""
    if failures := exclusive(failures, size):
        failed = failed_rows(failures, size)
        columns = {name: np.where(failed, np.nan, values) for name, values in columns.items()}
    floats = {name: np.asarray(values, dtype=float) for name, values in columns.items()}
    positions = {failure: np.flatnonzero(rows) for failure, rows in failures.items()}
    return Series(size, floats, positions)


def by_text(heard: Sequence[tuple[int, str]]) -> dict[str, Array]:
    """Turn (row, warning) pairs into the rows that have each text, with a warning on each line."""
    lines: dict[int, dict[str, None]] = {}
    for row, text in heard:
        if len(own := lines.setdefault(row, {})) < _MOST_WARNINGS:
            own[" ".join(text.split())[:_LONGEST_WARNING] or "(no text)"] = None
    rows: dict[str, list[int]] = {}
    for row in sorted(lines):
        rows.setdefault("\n".join(lines[row]), []).append(row)
    return {text: np.array(each) for text, each in rows.items()}
