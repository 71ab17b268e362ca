"""The rows that one scenario adds to each result table, in the order of `columns.TABLES`."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from estimators.basics.arrays import Array
from pipeline.model.columns import Row
from pipeline.model.series import NOT_ESTIMATED, Results, Series
from pipeline.model.study import Cell, Scenario, Study
from pipeline.summarise import measures
from pipeline.summarise.cells import Counted, interval_rows, outcome_rows, point_rows, present
from pipeline.summarise.contest import Entrant, decide
from pipeline.summarise.measures import Errors

_NUMBER = re.compile(r"[-+]?\d[\d.]*(e[-+]?\d+)?")


def measure_rows(study: Study, scenario: Scenario, results: Results) -> dict[str, list[Row]]:
    """One cell at a time beside its baseline, so that only their columns are ever in memory."""
    cells = results.piece.cells
    summary: dict[Cell, list[Row]] = {}
    efficiency: dict[Cell, list[Row]] = {}
    winners: list[Row] = []
    shares = present(results.censored)
    censored = measures.mean(shares)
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
                errors = (
                    baseline_errors if series is baseline else Errors.of(series.estimates, truth)
                )
                found = point_rows(series, errors, truth)
                if len(errors.values) and not candidate.repeats:
                    entrants[cell.estimator] = Entrant(found["mse"].measure, series.n_failed)
                if _is_given(baseline):
                    paired = _efficiency(
                        cell, baseline, series, (baseline_errors, errors), truth, study.paired
                    )
                    efficiency[cell] = [(*row, study.baseline) for row in paired]
            level = candidate.settings(scenario)["level"]
            found |= interval_rows(series, truth, level, study.hypothesis.get(target))
            found |= outcome_rows(series, candidate.region)
            if len(shares):
                found["censored_share"] = Counted(censored, len(shares), series.n_failed)
            summary[cell] = [
                (*cell, name, each.value, each.mcse, used, failed, each.heavy_tail)
                for name, (each, used, failed) in found.items()
            ]
        winners += _winner(study, scenario, results, entrants, target)
    return {
        "summary": [row for cell in cells for row in summary.get(cell, ())],
        "efficiency": [row for cell in cells for row in efficiency.get(cell, ())],
        "winners": winners,
        "failures": list(failure_rows(results)),
    }


def _is_given(series: Series) -> bool:
    """Not where nothing is stored yet, nor where the estimator does not give the target."""
    if NOT_ESTIMATED in series.failures:
        return not np.isnan(series.estimates).all()
    return bool(series.columns or series.failures)


def _efficiency(
    cell: Cell,
    baseline: Series,
    series: Series,
    pair: tuple[Errors, Errors],
    truth: float,
    is_paired: bool,
) -> Iterator[Row]:
    failed = 0 if is_paired else series.n_failed
    if (
        is_paired and min(len(errors.values) for errors in pair) < series.size
    ):  # keep where both succeeded
        both = np.isfinite(baseline.estimates) & np.isfinite(series.estimates)
        pair = (
            replace(pair[0], values=baseline.estimates[both] - truth),
            replace(pair[1], values=series.estimates[both] - truth),
        )
        failed = _distinct([*baseline.failures.values(), *series.failures.values()], series.size)
    for name, each in measures.efficiencies(*pair, is_paired).items():
        yield (*cell, name, each.value, each.mcse, len(pair[1].values), failed, each.heavy_tail)


def _winner(
    study: Study, scenario: Scenario, results: Results, entrants: Mapping[str, Entrant], target: str
) -> list[Row]:
    def squares(label: str) -> Array:
        return np.asarray(
            (results.series[Cell(label, target)].estimates - scenario.truth[target]) ** 2
        )

    contenders = {
        x: each for x, each in entrants.items() if study.estimators[x].contends_in(scenario)
    }
    outsiders = [label for label in entrants if label not in contenders]
    return [(target, *decide(contenders, outsiders, squares, study.paired))] if contenders else []


def message_kind(message: str) -> str:
    """Messages that differ only in their numbers are tallied together."""
    return _NUMBER.sub("#", message)


def failure_rows(results: Results) -> Iterator[Row]:
    """Each estimator's failures by reason, with the first replicate that shows it."""
    for label in results.piece.labels:
        firsts: dict[tuple[str, str], tuple[int, str]] = {}
        failed: dict[tuple[str, str], list[Array]] = {}
        for cell in (cell for cell in results.piece.cells if cell.estimator == label):
            series = results.series[cell]
            for failure, positions in series.failures.items():
                if failure != NOT_ESTIMATED or _is_given(series):
                    kind = failure.status, message_kind(failure.reason)
                    first = int(positions.min()), failure.reason
                    firsts[kind] = min(firsts.get(kind, first), first)
                    failed.setdefault(kind, []).append(positions)
        for (status, pattern), (replicate, message) in sorted(firsts.items()):
            count = _distinct(failed[status, pattern], results.piece.size)
            yield label, status, message, count, replicate


def _distinct(positions: list[Array], size: int) -> int:
    """How many of `size` replicates are among them."""
    seen = np.zeros(size, dtype=bool)
    for each in positions:
        seen[each] = True
    return int(np.count_nonzero(seen))
