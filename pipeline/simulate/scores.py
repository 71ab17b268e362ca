"""Turn what a method returned into one series per target."""

from collections.abc import Sequence

import numpy as np

from estimators.basics.arrays import Array, Mask
from estimators.contract.results import Estimate, Failure, Failures, exclusive, failed_rows
from estimators.families import Distribution
from estimators.intervals.inference import Outcome
from estimators.intervals.regions.base import Region
from pipeline.model.series import EXTENTS, INFINITE, NOT_ESTIMATED, Series
from pipeline.model.study import BAND, SET, Scenario

BAND_LEVELS = np.arange(1, 20) / 20
NO_VALUE = Failure("no_estimate", "the target is undefined at the estimated parameters")
NO_LIMIT = Failure("no_estimate", "the target nears its limit too slowly to tell what that is")
NO_LOSS = Failure("no_estimate", "the expected loss is infinite, or lies too far in a tail")


def score_estimate(
    outcome: Outcome, estimate: Estimate, scenario: Scenario, target: str, size: int
) -> Series:
    value, failures = outcome.value, dict(outcome.failures)
    if value is None:
        return _series({}, failures | {_why_absent(estimate, scenario): np.ones(size, bool)}, size)
    if not np.isfinite(value).all():
        missing = np.isnan(value)
        if not estimate.posterior:  # a returned NaN has failed already, so these were left out
            is_left_out = np.isnan([*estimate.values.values()]).any(axis=0) & ~estimate.is_at_limit
            failures[NOT_ESTIMATED] = missing & is_left_out
        failures |= {
            NO_LIMIT: missing & estimate.is_at_limit,
            NO_LOSS if estimate.posterior else NO_VALUE: missing,
            INFINITE: np.isinf(value),
        }
    given = {
        "se": outcome.se,
        "p_value": outcome.p_value,
        "failed_resamples": outcome.failed_resamples,
    }
    columns = {"estimate": value} | {name: x for name, x in given.items() if x is not None}
    if (limits := outcome.limits) is not None:
        (lower, upper), true = limits, scenario.truth[target]
        # A fixed parameter's limits meet, and reach the truth by another chain of roundings.
        is_known = (lower == upper) & np.isclose(lower, true, rtol=1e-12, atol=0)
        covered = is_known | ((lower <= true) & (true <= upper))
        ends = {"lower": lower, "upper": upper, "covered": covered}
        lost = np.isnan(lower) | np.isnan(upper)
        columns |= (
            {x: np.where(lost, np.nan, end) for x, end in ends.items()} if lost.any() else ends
        )
    series = _series(columns, failures, size)
    if (infinite := series.failures.get(INFINITE)) is not None:
        series.columns["estimate"][infinite] = value[infinite]
    # An interval stands without a finite estimate. Dropping it would bias the coverage.
    for rows in (series.failures[x] for x in (INFINITE, NO_LOSS, NO_VALUE) if x in series.failures):
        for name in columns.keys() & {"lower", "upper", "covered"}:
            series.columns[name][rows] = columns[name][rows]
    return series


def _why_absent(estimate: Estimate, scenario: Scenario) -> Failure:
    if not estimate.values or estimate.values.keys() & scenario.truth.keys():
        return NOT_ESTIMATED
    returned, wanted = ", ".join(estimate.values), ", ".join(scenario.truth)
    return Failure("error", f"the estimator returned {returned}, but the targets are {wanted}")


def score_region(
    region: Region, truth: Distribution, scenario: Scenario, targets: Sequence[str], size: int
) -> dict[str, Series]:
    """Coverage of each target. An empty set is a miss, not a failure."""
    extent = np.select([region.empty, region.unbounded], _codes("empty", "unbounded"), 0.0)
    same_family = region.family.name == truth.family.name
    inside = region.contains(*truth.parameters) if same_family else np.zeros(size, dtype=bool)
    scored = {}
    for target in targets:
        if target in (SET, BAND):
            columns = {"covered": inside if target == SET else _band_covers(region, truth, inside)}
        else:
            (lower, upper), true = region.limits(target), scenario.truth[target]
            columns = {"lower": lower, "upper": upper, "covered": (lower <= true) & (true <= upper)}
        scored[target] = _series(columns | {"extent": extent}, region.failures, size)
    return scored


def _codes(*extents: str) -> list[float]:
    return [float(EXTENTS.index(extent)) for extent in extents]


def _band_covers(region: Region, truth: Distribution, inside: Mask) -> Mask:
    """The band is the set's projection, so only the sets that miss the truth need it computed."""
    covered, missed = inside.copy(), np.flatnonzero(~inside)
    if missed.size:
        (lower, upper), true = (
            region.quantile_band(BAND_LEVELS, missed),
            truth.quantile(BAND_LEVELS),
        )
        covered[missed] = ((lower <= true) & (true <= upper)).all(axis=1)
    return covered


def _series(columns: dict[str, Array], failures: Failures, size: int) -> Series:
    if failures := exclusive(failures, size):
        failed = failed_rows(failures, size)
        columns = {name: np.where(failed, np.nan, values) for name, values in columns.items()}
    floats = {name: np.asarray(values, dtype=float) for name, values in columns.items()}
    return Series(
        size, floats, {failure: np.flatnonzero(rows) for failure, rows in failures.items()}
    )
