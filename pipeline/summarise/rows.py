"""Build the rows that one scenario adds to each result table.

A row is a tuple, whose columns are in the order of `pipeline.model.columns.TABLES`.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from estimators.basics.arrays import Array
from pipeline.model.columns import Row
from pipeline.model.series import NOT_ESTIMATED, Results, Series
from pipeline.model.study import Cell, Scenario, Study
from pipeline.summarise import measures
from pipeline.summarise.cells import (
    Counted,
    choice_rows,
    interval_rows,
    outcome_rows,
    point_rows,
    present,
)
from pipeline.summarise.contest import MseResult, decide
from pipeline.summarise.measures import Errors

SAME_ESTIMATES = 1e-9  # Two ways to write one formula can differ by this share.
_NUMBER = re.compile(r"[-+]?\d[\d.]*(e[-+]?\d+)?")


def measure_rows(study: Study, scenario: Scenario, results: Results) -> dict[str, list[Row]]:
    """Return a scenario's rows of the summary, efficiency, winners, failures and warnings tables.

    A cell is one estimator and one target. Cells are read one at a time beside their baseline, so
    that few columns are in memory at once.
    """
    cells = results.piece.cells
    summary: dict[Cell, list[Row]] = {}
    efficiency: dict[Cell, list[Row]] = {}
    winners: list[Row] = []
    censored_shares = present(results.censored)
    censored = measures.mean(censored_shares)
    for target in dict.fromkeys(cell.target for cell in cells):
        truth = scenario.truth.get(target, np.nan)
        baseline = results.series.get(Cell(study.baseline or "", target), Series(0))
        baseline_errors = Errors.of(baseline.estimates, truth)
        entrants: dict[str, MseResult] = {}
        for cell in (cell for cell in cells if cell.target == target):
            series = baseline if cell.estimator == study.baseline else results.series[cell]
            if not _has_results(series):
                continue
            candidate = study.estimators[cell.estimator]
            found: dict[str, Counted] = {}
            if not candidate.region:
                errors = (
                    baseline_errors if series is baseline else Errors.of(series.estimates, truth)
                )
                found = point_rows(series, errors, truth)
                is_repeat = candidate.repeats or any(
                    _differ_only_in_interval(study, results, cell, Cell(x, target))
                    for x in entrants
                )
                if len(errors.values) and not is_repeat:
                    entrants[cell.estimator] = MseResult(found["mse"].measure, series.n_failed)
                if _has_results(baseline):
                    rows = _efficiency_rows(
                        cell,
                        baseline=baseline,
                        series=series,
                        pair=(baseline_errors, errors),
                        truth=truth,
                        is_paired=study.paired,
                    )
                    efficiency[cell] = [(*row, study.baseline) for row in rows]
            level = candidate.settings(scenario)["level"]
            found |= interval_rows(series, truth, level, study.hypothesis.get(target))
            found |= outcome_rows(series, candidate.region)
            found |= choice_rows(series, candidate.wrapping(scenario).families or ())
            if len(censored_shares):
                found["censored_share"] = Counted(censored, len(censored_shares), series.n_failed)
            summary[cell] = [
                (*cell, name, each.value, each.mcse, used, failed, each.heavy_tail)
                for name, (each, used, failed) in found.items()
            ]
        winners += _winner_rows(study, scenario, results, entrants, target)
    return {
        "summary": [row for cell in cells for row in summary.get(cell, ())],
        "efficiency": [row for cell in cells for row in efficiency.get(cell, ())],
        "winners": winners,
        "failures": list(failure_rows(results)),
        "warnings": list(_warning_rows(results)) if study.own_names else [],
    }


def _differ_only_in_interval(study: Study, results: Results, cell: Cell, other: Cell) -> bool:
    """Tell whether a user's code repeats a contender's estimates, with another interval or test."""
    if not study.estimators[other.estimator].may_be_repeated_by(study.estimators[cell.estimator]):
        return False
    one, two = (results.series[x] for x in (other, cell))

    def agree(name: str) -> bool:
        values, others = (x.columns.get(name, np.nan) for x in (one, two))
        return bool(np.allclose(values, others, rtol=SAME_ESTIMATES, atol=0, equal_nan=True))

    return agree("estimate") and not all(map(agree, ("lower", "upper", "p_value")))


def _has_results(series: Series) -> bool:
    """Return False if nothing is stored yet, or if the estimator does not give the target."""
    if NOT_ESTIMATED in series.failures:
        return not np.isnan(series.estimates).all()
    return bool(series.columns or series.failures)


def _efficiency_rows(
    cell: Cell,
    baseline: Series,
    series: Series,
    pair: tuple[Errors, Errors],
    truth: float,
    is_paired: bool,
) -> Iterator[Row]:
    """Yield a cell's efficiencies relative to the baseline.

    `pair` holds the baseline's errors and the cell's own. If the study is paired, only the
    replicates where both succeeded are used.
    """
    failed = 0 if is_paired else series.n_failed
    if is_paired and min(len(errors.values) for errors in pair) < series.size:
        both = np.isfinite(baseline.estimates) & np.isfinite(series.estimates)
        pair = (
            replace(pair[0], values=baseline.estimates[both] - truth),
            replace(pair[1], values=series.estimates[both] - truth),
        )
        failed = _count_distinct(
            [*baseline.failures.values(), *series.failures.values()], series.size
        )
    for name, each in measures.efficiencies(*pair, is_paired).items():
        yield (*cell, name, each.value, each.mcse, len(pair[1].values), failed, each.heavy_tail)


def _winner_rows(
    study: Study,
    scenario: Scenario,
    results: Results,
    entrants: Mapping[str, MseResult],
    target: str,
) -> list[Row]:
    """Return the target's one row of the winners table, or no row if there is no contender."""

    def squares(label: str) -> Array:
        return np.asarray(
            (results.series[Cell(label, target)].estimates - scenario.truth[target]) ** 2
        )

    contenders = {
        x: each for x, each in entrants.items() if study.estimators[x].contends_in(scenario)
    }
    outsiders = [label for label in entrants if label not in contenders]
    if not contenders:
        return []
    return [(target, *decide(contenders, outsiders, squares, paired=study.paired))]


def message_kind(message: str) -> str:
    """Replace a message's numbers by #, so that messages that differ only in them are equal."""
    return _NUMBER.sub("#", message)


def failure_rows(results: Results) -> Iterator[Row]:
    """Yield each estimator's failures by reason, with the first replicate that shows each."""
    for label in results.piece.labels:
        firsts: dict[tuple[str, str], tuple[int, str]] = {}
        failed: dict[tuple[str, str], list[Array]] = {}
        for cell in (cell for cell in results.piece.cells if cell.estimator == label):
            series = results.series[cell]
            for failure, positions in series.failures.items():
                if failure != NOT_ESTIMATED or _has_results(series):
                    kind = failure.status, message_kind(failure.reason)
                    first = int(positions.min()), failure.reason
                    firsts[kind] = min(firsts.get(kind, first), first)
                    failed.setdefault(kind, []).append(positions)
        for (status, pattern), (replicate, message) in sorted(firsts.items()):
            count = _count_distinct(failed[status, pattern], results.piece.size)
            yield label, status, message, count, replicate


def _warning_rows(results: Results) -> Iterator[Row]:
    """Yield each estimator's warnings by kind, with the first replicate that shows each."""
    for label in results.piece.labels:
        found: dict[str, list[tuple[int, str, Array]]] = {}
        for cell in (cell for cell in results.piece.cells if cell.estimator == label):
            for text, positions in results.series[cell].warnings.items():
                for line in text.split("\n"):
                    entry = int(positions.min()), line, positions
                    found.setdefault(message_kind(line), []).append(entry)
        for _, alike in sorted(found.items()):
            replicate, message = min(each[:2] for each in alike)
            count = _count_distinct([each[2] for each in alike], results.piece.size)
            yield label, message, count, replicate


def _count_distinct(positions: list[Array], size: int) -> int:
    """Count the replicates, out of `size`, that appear in any of the arrays of positions."""
    seen = np.zeros(size, dtype=bool)
    for each in positions:
        seen[each] = True
    return int(np.count_nonzero(seen))
