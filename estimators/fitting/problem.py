"""Minimise any objective over any family, and report it in the family's parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimators.basics.arrays import Array, Mask, Pair
from estimators.contract.results import NOT_CONVERGED, Estimate, Failures, failed_rows
from estimators.families import Family
from estimators.families.laws import ExactLaw
from estimators.fitting.chart import Chart, ExactChart
from estimators.fitting.existence import AT_THE_EDGE, NOWHERE_FINITE, ON_BOUNDARY
from estimators.fitting.formula import Formula
from estimators.fitting.frame import Frame
from estimators.fitting.numerical import NumericalChart
from estimators.solver.iteration import take
from estimators.solver.newton import Minimum, minimise
from estimators.solver.quadratic import Objective
from estimators.solver.step import CLEAR_GAIN

FOR_ESTIMATES = 1e-4  # the last step, where no standard errors are wanted
_MOST_SEARCHED = 5_000  # values. Beyond that, the search for the best peak is on a thinned sample
_INSIDE = 0.5  # spreads short of the centre, up to which a threshold may pass observations


def chart_for(
    family: Family,
    exact: ExactLaw | None,
    frame: Frame,
    core: Pair,
    truncated: Mask,
    fixed: Mapping[str, float],
    needs_support: bool,
) -> Chart:
    """`core` is the latest start and the earliest end of the observations.

    A likelihood `needs_support` for all of them, while a distance allows F = 0 at a few.
    """
    if exact:
        return ExactChart(exact, frame, truncated)
    high, low = core
    if not needs_support:
        low = np.maximum(low, frame.centre - _INSIDE * frame.spread)
        high = np.minimum(high, frame.centre + _INSIDE * frame.spread)
    return NumericalChart(family, frame, (low, high), fixed)


@dataclass(frozen=True)
class Peak:
    """A likelihood around its maximum. Its logarithm is −`units` times the formula."""

    chart: Chart
    formula: Formula
    point: Array
    units: Array


@dataclass(frozen=True)
class Problem:
    """What the objectives of one batch have in common."""

    family: Family
    chart: Chart
    failures: Failures  # the rows that are known to have no estimate
    may_escape: Mask
    several_peaks: Mask  # there may be local optima, so every start is tried
    prefers_interior: bool = False  # a local optimum counts, even where a limit is better
    may_leap: Mask | None = None

    def head_start(self, formula: Formula) -> Array:
        """A point near the optimum of any similar objective. Two steps do, in a regular problem."""
        objective, rows = self.chart.objective(formula), np.arange(len(self.may_escape))
        start, never = self.chart.first_start(formula, rows), np.zeros(len(rows), dtype=bool)
        point = minimise(objective, start, tolerance=0, may_escape=never, limit=2).point
        if (rows := rows[self.several_peaks]).size:
            found = self._search(objective, rows, point[:, rows], FOR_ESTIMATES)
            point[:, rows[found.converged]] = found.point[:, found.converged]
        return point

    def solve(
        self,
        formula: Formula,
        start: Array | None = None,
        tolerance: float | None = None,
        guesses: Sequence[Array] = (),
    ) -> Minimum:
        """Search from `start`, or the likeliest one. Where that is not enough, from the others.

        `guesses` are further starts that the data suggest, with NaN where a row has none.
        """
        chart, size = self.chart, len(self.may_escape)
        objective, tolerance = chart.objective(formula), tolerance or chart.tolerance
        found = Minimum.unknown(chart.size, size)
        rows = np.flatnonzero(~failed_rows(self.failures, size))
        if not rows.size:
            return found
        first = chart.first_start(formula, rows) if start is None else start[:, rows]
        for whole, part in zip(found, self._search(objective, rows, first, tolerance), strict=True):
            whole[..., rows] = part

        doubtful = self.several_peaks | ~found.settled | (found.escaped & self.prefers_interior)
        if (rows := rows[(doubtful | (found.escaped & chart.may_overshoot))[rows]]).size:
            plainest, *rest = chart.other_starts(formula, rows)
            rest = [
                np.where(doubtful[rows], x, np.nan) for x in (*(x[:, rows] for x in guesses), *rest)
            ]
            starts = np.hstack([plainest, *rest])
            usable = np.flatnonzero(np.isfinite(starts).all(axis=0))
            turn, owner = usable // len(rows), rows[usable % len(rows)]
            others = self._search(objective, owner, starts[:, usable], tolerance)
            for each in np.unique(turn):
                own = np.flatnonzero(turn == each)
                self._improve(found, owner[own], take(others, own))
        return found

    def solve_large(self, formula: Formula) -> Minimum:
        """The same, with the search among the starts made on a thinned sample."""
        if formula.thinned is None or formula.width <= _MOST_SEARCHED or not self.may_escape.any():
            return self.solve(formula)
        rough = replace(self, several_peaks=self.may_escape).solve(formula.thinned(_MOST_SEARCHED))
        usual = self.chart.first_start(formula, np.arange(len(self.may_escape)))
        once = replace(self, several_peaks=np.zeros_like(self.may_escape))
        return once.solve(formula, np.where(rough.converged & self.may_escape, rough.point, usual))

    def _search(self, objective: Objective, rows: Array, start: Array, tolerance: float) -> Minimum:
        return minimise(
            lambda some, *at: objective(rows[some], *at),
            start,
            tolerance=tolerance,
            may_escape=self.may_escape[rows],
            may_leap=None if self.may_leap is None else self.may_leap[rows],
            horizon=self.chart.horizon,
        )

    def _improve(self, found: Minimum, rows: Array, other: Minimum) -> None:
        """Take over what another search of some rows found, where that is better."""
        new, old = self._believed(other, rows), self._believed(take(found, rows), rows)
        better = new < old - CLEAR_GAIN * found.size[rows]
        if self.prefers_interior:
            better = np.where(other.converged == found.converged[rows], better, other.converged)
        better = other.settled & (better | ~found.settled[rows])
        for whole, part in zip(found, other, strict=True):
            whole[..., rows[better]] = part[..., better]

    def _believed(self, found: Minimum, rows: Array) -> Array:
        """The values. On the way to a limit, rounding can make a formula give any value at all."""
        value, far = found.value.copy(), np.flatnonzero(found.escaped)
        if far.size:
            value[far[~self.chart.is_sound(found.point[:, far], rows[far])]] = np.inf
        return value

    def maximum(self, found: Minimum, formula: Formula, units: Array) -> Estimate:
        """For a likelihood, whose observed information is `units` times the formula's Hessian."""
        root = self.chart.slopes(found.point, found.axes) / np.sqrt(found.curvature * units)
        peak = Peak(self.chart, formula, found.point, units)
        return replace(self.estimate(found), root=root, peak=lambda: peak)

    def estimate(self, found: Minimum) -> Estimate:
        failures = {
            **self.failures,
            AT_THE_EDGE if self.family.has_moving_support else ON_BOUNDARY: found.escaped,
            NOWHERE_FINITE: np.isinf(found.value),
            NOT_CONVERGED: ~found.converged,
        }
        return Estimate.of(self.family, self.chart.parameters(found.point), failures)
