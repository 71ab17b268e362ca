"""Minimise any objective over any family, and report it in the family's parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from estimators.basics.arrays import Array, Mask, Rows, row_dot, row_sum
from estimators.contract.results import NOT_CONVERGED, Estimate, Failures, failed_rows
from estimators.families import Family
from estimators.fitting.existence import ON_BOUNDARY, core
from estimators.solver.jets import Jet
from estimators.solver.newton import Minimum, Objective, best_start, minimise

NaturalObjective = Callable[[Rows, Array, Array], Jet]  # (rows, u, v) → jet in (u, v)


# Standard errors come from the Hessian before the last step, so they need a shorter one.
FOR_ESTIMATES, FOR_ERRORS = 1e-4, 3e-6


@dataclass(frozen=True)
class Frame:
    """The centre and spread of each sample, on the family's scale."""

    centre: Array
    spread: Array

    @classmethod
    def around(
        cls, family: Family, lower: Array, upper: Array, count: Array, centre: Array | None = None
    ) -> "Frame":
        """Take the moments of the midpoints, with an open interval counted at its one end.

        An end far from the core of the data says little, so it is drawn in towards the core.
        """
        latest_start, earliest_end = (end[:, None] for end in core(lower, upper, count > 0))
        width = latest_start - earliest_end
        start, end = (
            np.maximum(lower, earliest_end - width),
            np.minimum(upper, latest_start + width),
        )
        point = np.where(
            np.isinf(lower), np.minimum(upper, latest_start), start + (end - start) / 2
        )
        point = np.where(np.isinf(upper), np.maximum(lower, earliest_end), point)
        weight = np.where(np.isfinite(point), count, 0.0)
        point = np.where(weight > 0, point, 0)
        weight = weight / row_sum(weight)[:, None]
        centre = row_dot(weight, point) if centre is None else centre
        distance = np.where(weight > 0, np.abs(point - centre[:, None]), 0)
        reach = distance.max(axis=1)
        distance /= reach[:, None]
        # The floor keeps a lone value among a million ties within 30 spreads.
        spread = reach * np.maximum(np.sqrt(row_dot(weight * distance, distance)), 1 / 30)
        return cls(*family.coordinates.frame(centre, np.where(spread > 0, spread, 1)))

    def standardise(self, y: Array) -> Array:
        standardised: Array = (y - self.centre[:, None]) / self.spread[:, None]
        return standardised


def median_point(lower: Array, upper: Array, count: Array) -> Array:
    """The point nearest to the observations in total.

    Where sigma is tiny beside the range, the fit pivots on this point. Centred anywhere else, the
    solver would have to follow a long curved valley.
    """
    ends = np.concatenate([lower, upper], axis=1)
    weight = np.where(np.isfinite(ends), np.tile(count, 2), 0)
    order = np.argsort(ends, axis=1)
    ends, passed = (
        np.take_along_axis(ends, order, 1),
        np.take_along_axis(weight, order, 1).cumsum(1),
    )
    starts = np.minimum(row_sum(weight[:, : lower.shape[1]]), passed[:, -1])
    return np.asarray(ends[np.arange(len(ends)), (passed >= starts[:, None]).argmax(axis=1)])


@dataclass(frozen=True)
class Problem:
    """What the objectives of one batch have in common."""

    family: Family
    frame: Frame
    failures: Failures  # the rows that are known to have no estimate
    truncated: Mask
    may_escape: Mask
    several_peaks: Mask  # there may be local optima, so every start is tried

    def head_start(self, objective: NaturalObjective) -> Array:
        """A point near the optimum of any similar objective. Two steps do, in a regular problem."""
        in_chart, rows = self._in_chart(objective), np.arange(len(self.frame.centre))
        start = best_start(in_chart, self.family.coordinates.scan(), rows)
        never = np.zeros(len(rows), dtype=bool)
        point = minimise(in_chart, start, tolerance=0, may_escape=never, limit=2).point
        if (rows := rows[self.several_peaks]).size:
            found = self._search(in_chart, rows, point[:, rows], FOR_ESTIMATES)
            point[:, rows[found.converged]] = found.point[:, found.converged]
        return point

    def solve(
        self,
        objective: NaturalObjective,
        start: Array | None = None,
        tolerance: float = FOR_ERRORS,
        guesses: Sequence[Array] = (),
    ) -> Minimum:
        """Search from `start`, or the likeliest one. Where that is not enough, from the others.

        `guesses` are further starts that the data suggest, with NaN where a row has none.
        """
        in_chart, starts = self._in_chart(objective), self.family.coordinates.starts()
        size = len(self.frame.centre)
        nowhere = np.full((8, size), np.nan)
        found = Minimum(nowhere[:2], Jet(nowhere[2:]), *np.zeros((2, size), dtype=bool))
        rows = np.flatnonzero(~failed_rows(self.failures, size))
        if rows.size:
            scan = self.family.coordinates.scan()
            first = best_start(in_chart, scan, rows) if start is None else start[:, rows]
            found.improve(rows, self._search(in_chart, rows, first, tolerance))
        for guess in guesses:
            if (some := rows[np.isfinite(guess[:, rows]).all(axis=0)]).size:
                found.improve(some, self._search(in_chart, some, guess[:, some], tolerance))
        rows = rows[(self.several_peaks | ~found.settled)[rows]]
        for each in starts[1:] if rows.size else ():
            other = np.array([each]).T.repeat(len(rows), axis=1)
            found.improve(rows, self._search(in_chart, rows, other, tolerance))
        return found

    def _search(self, in_chart: Objective, rows: Array, start: Array, tolerance: float) -> Minimum:
        return minimise(
            lambda some, at: in_chart(rows[some], at),
            start,
            tolerance=tolerance,
            may_escape=self.may_escape[rows],
        )

    def _in_chart(self, objective: NaturalObjective) -> Objective:
        def in_chart(rows: Rows, point: Array) -> Jet:
            u, v = self.family.coordinates.natural(*Jet.variables(*point), self.truncated[rows])
            return objective(rows, u.value, v.value).at(u, v)

        return in_chart

    def estimate(self, found: Minimum, information: Array | None = None) -> Estimate:
        """For a likelihood, `information` turns the Hessian into the observed information."""
        coordinates, frame = self.family.coordinates, self.frame
        natural = coordinates.natural(*Jet.variables(*found.point), self.truncated)
        first, second = coordinates.parameters(*natural, frame.centre, frame.spread)
        joint_se = None
        if information is not None:
            joint_se = _joint_se(found.jet * information, first, second)
        failures = {**self.failures, ON_BOUNDARY: found.escaped, NOT_CONVERGED: ~found.converged}
        return Estimate.of(self.family, (first.value, second.value), failures, joint_se)


def _joint_se(information: Jet, first: Jet, second: Jet) -> Array:
    """From the covariance J·H⁻¹·Jᵀ = (J·L⁻ᵀ)(J·L⁻ᵀ)ᵀ, with Jacobian J and H = L·Lᵀ."""
    h11, h12, h22 = information.parts[3:]
    shear = h12 / h11
    a, b = (
        np.array([by_s / np.sqrt(h11), (by_t - shear * by_s) / np.sqrt(h22 - shear * h12)])
        for by_s, by_t in (first.parts[1:3], second.parts[1:3])
    )
    se_a, se_b = np.hypot(*a), np.hypot(*b)
    return np.array([se_a, (a / se_a * (b / se_b)).sum(axis=0), se_b])
