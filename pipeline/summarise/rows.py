"""The rows that one scenario adds to each result table, in the order of `columns.TABLES`."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from estimators.basics.arrays import Array
from pipeline.model.series import EXTENTS, INFINITE, NOT_ESTIMATED, Results, Series
from pipeline.model.study import Cell, Scenario, Study
from pipeline.summarise import measures
from pipeline.summarise.contest import Entrant, decide
from pipeline.summarise.measures import Errors, Measure

Row = tuple[Any, ...]
_USE_INFINITE = ("median_bias", "median_absolute_error")
_NUMBER = re.compile(r"[-+]?\d[\d.]*(e[-+]?\d+)?")


def measure_rows(study: Study, scenario: Scenario, results: Results) -> dict[str, list[Row]]:
    """One cell at a time beside its baseline, so that only their columns are ever in memory."""
    cells = results.piece.cells
    summary: dict[Cell, list[Row]] = {}
    efficiency: dict[Cell, list[Row]] = {}
    winners: list[Row] = []
    share = _censored_share(results)
    for target in dict.fromkeys(cell.target for cell in cells):
        truth = scenario.truth.get(target, np.nan)
        baseline = results.series.get(Cell(study.baseline or "", target), Series(0))
        baseline_errors = Errors.of(baseline.estimates, truth)
        entrants: dict[str, Entrant] = {}
        for cell in (cell for cell in cells if cell.target == target):
            series = baseline if cell.estimator == study.baseline else results.series[cell]
            if not _is_given(series):
                continue
            candidate, found = study.estimators[cell.estimator], {}
            if not candidate.region:
                errors = Errors.of(series.estimates, truth)
                found = _point_measures(errors, truth)
                if len(errors.values):
                    entrants[cell.estimator] = Entrant(found["mse"][0], series.n_failed)
                if _is_given(baseline):
                    paired = _efficiency(cell, baseline, series, (baseline_errors, errors), truth)
                    efficiency[cell] = [(*row, study.baseline) for row in paired]
            level = candidate.settings(scenario)["level"]
            found |= _interval_measures(series, level, candidate.region)
            summary[cell] = [
                (*cell, name, each.value, each.mcse, used, _left_out(series, name), each.heavy_tail)
                for name, (each, used) in (found | share).items()
            ]
        winners += _winner(study, results, entrants, target, truth)
    return {
        "summary": [row for cell in cells for row in summary.get(cell, ())],
        "efficiency": [row for cell in cells for row in efficiency.get(cell, ())],
        "winners": winners,
        "failures": list(failure_rows(results)),
    }


def _point_measures(errors: Errors, truth: float) -> dict[str, tuple[Measure, int]]:
    return {
        name: (each, len(errors.ordered if name in _USE_INFINITE else errors.values))
        for name, each in measures.point_measures(errors, truth).items()
    }


def _left_out(series: Series, measure: str) -> int:
    return series.n_failed - len(series.failures.get(INFINITE, ())) * (measure in _USE_INFINITE)


def _censored_share(results: Results) -> dict[str, tuple[Measure, int]]:
    shares = _present(results.censored)
    return {"censored_share": (measures.mean(shares), len(shares))} if len(shares) else {}


def _is_given(series: Series) -> bool:
    """Not where nothing is stored yet, nor where the estimator does not give the target."""
    if NOT_ESTIMATED in series.failures:
        return not np.isnan(series.estimates).all()
    return bool(series.columns or series.failures)


def _present(values: Array) -> Array:
    missing = np.isnan(values)
    return values[~missing] if missing.any() else values


def _interval_measures(
    series: Series, level: float, region: bool
) -> dict[str, tuple[Measure, int]]:
    """All but the point measures, each with the number of replicates behind it."""
    columns, found = series.columns, {}
    if "se" in columns:
        errors = _present(columns["se"])
        found["model_se"] = measures.model_se(errors), len(errors)
    if "covered" in columns:
        covered = _present(columns["covered"])
        for name, each in measures.coverage_measures(covered, level).items():
            found[name] = each, len(covered)
    if "lower" in columns:
        # Both limits can overflow to the same infinity, and that interval is not narrow.
        width = np.where(np.isinf(columns["upper"]), np.inf, columns["upper"] - columns["lower"])
        width = np.sort(_present(width))
        found["median_width"] = measures.median(width), len(width)
    used = columns.get("extent" if region else "estimate", np.empty(0))
    used = used[np.isfinite(used)]
    for extent in ("empty", "unbounded") if region else ():
        hits = int(np.count_nonzero(used == EXTENTS.index(extent)))
        found[f"{extent}_share"] = measures.proportion(hits, len(used)), len(used)
    found["failure_rate"] = (
        measures.proportion(series.n_failed, len(used) + series.n_failed),
        len(used),
    )
    return found


def _efficiency(
    cell: Cell, baseline: Series, series: Series, pair: tuple[Errors, Errors], truth: float
) -> Iterator[Row]:
    failed = 0
    if min(len(errors.values) for errors in pair) < series.size:  # keep where both succeeded
        both = np.isfinite(baseline.estimates) & np.isfinite(series.estimates)
        pair = (
            replace(pair[0], values=baseline.estimates[both] - truth),
            replace(pair[1], values=series.estimates[both] - truth),
        )
        lost = [np.empty(0), *baseline.failures.values(), *series.failures.values()]
        failed = len(np.unique(np.concatenate(lost)))
    for name, each in measures.efficiencies(*pair).items():
        yield (*cell, name, each.value, each.mcse, len(pair[1].values), failed, each.heavy_tail)


def _winner(
    study: Study, results: Results, entrants: Mapping[str, Entrant], target: str, truth: float
) -> list[Row]:
    def squares(label: str) -> Array:
        return np.asarray((results.series[Cell(label, target)].estimates - truth) ** 2)

    contenders = {x: each for x, each in entrants.items() if study.estimators[x].contender}
    outsiders = [label for label in entrants if label not in contenders]
    return [(target, *decide(contenders, outsiders, squares))] if contenders else []


def message_kind(message: str) -> str:
    """Messages that differ only in their numbers are tallied together."""
    return _NUMBER.sub("#", message)


def failure_rows(results: Results) -> Iterator[Row]:
    """Each estimator's failures by reason, with the first replicate that shows it."""
    for label in results.piece.labels:
        firsts: dict[tuple[str, str], tuple[int, str]] = {}
        failed: dict[tuple[str, str], Array] = {}
        for cell in (cell for cell in results.piece.cells if cell.estimator == label):
            series = results.series[cell]
            for failure, positions in series.failures.items():
                if failure != NOT_ESTIMATED or _is_given(series):
                    kind = failure.status, message_kind(failure.reason)
                    first = int(positions.min()), failure.reason
                    firsts[kind] = min(firsts.get(kind, first), first)
                    failed[kind] = np.union1d(failed.get(kind, positions), positions)
        for (status, pattern), (replicate, message) in sorted(firsts.items()):
            yield label, status, message, len(failed[status, pattern]), replicate
