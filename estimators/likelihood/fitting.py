"""Minimise any objective over any family, and report it in the family's parameters."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Array, Rows, row_dot, row_sum
from estimators.families import Family
from estimators.jets import Jet
from estimators.likelihood.existence import ON_BOUNDARY, core
from estimators.results import NOT_CONVERGED, Estimate, Failures, failed_rows
from estimators.solver import Minimum, Objective, best_start, minimise

NaturalObjective = Callable[[Rows, Array, Array], Jet]  # (rows, u, v) → jet in (u, v)


# Standard errors come from the Hessian before the last step, so they need a shorter one.
FOR_ESTIMATES, FOR_ERRORS = 1e-4, 3e-6


@dataclass(frozen=True)
class Frame:
    """The centre and spread of each sample, on the family's scale."""

    centre: Array
    spread: Array

    @classmethod
    def around(cls, family: Family, lower: Array, upper: Array, count: Array) -> "Frame":
        """Take the moments of the midpoints, with an open interval counted at its one end.

        A suspension long before every failure says little, so it counts at the first failure.
        """
        latest_start, earliest_end = (end[:, None] for end in core(lower, upper, count > 0))
        point = np.where(
            np.isinf(lower), np.minimum(upper, latest_start), lower + (upper - lower) / 2
        )
        point = np.where(np.isinf(upper), np.maximum(lower, earliest_end), point)
        weight = np.where(np.isfinite(point), count, 0.0)
        point = np.where(weight > 0, point, 0)
        weight = weight / row_sum(weight)[:, None]
        centre = row_dot(weight, point)
        distance = np.where(weight > 0, np.abs(point - centre[:, None]), 0)
        reach = distance.max(axis=1)
        distance /= reach[:, None]
        # The floor keeps a lone value among a million ties within 30 spreads.
        spread = reach * np.maximum(np.sqrt(row_dot(weight * distance, distance)), 1 / 30)
        return cls(*family.coordinates.frame(centre, np.where(spread > 0, spread, 1)))

    def standardise(self, y: Array) -> Array:
        standardised: Array = (y - self.centre[:, None]) / self.spread[:, None]
        return standardised


@dataclass(frozen=True)
class Problem:
    """What the objectives of one batch have in common."""

    family: Family
    frame: Frame
    failures: Failures  # the rows that are known to have no estimate
    truncated: bool
    may_escape: bool = True

    def head_start(self, objective: NaturalObjective) -> Array:
        """Two steps from the likeliest start end near the optimum of any similar objective."""
        usual = np.array(self.family.coordinates.starts()[:1]).T.repeat(len(self.frame.centre), 1)
        return minimise(
            self._in_chart(objective), usual, tolerance=0, may_escape=False, limit=2
        ).point

    def solve(
        self, objective: NaturalObjective, start: Array | None = None, tolerance: float = FOR_ERRORS
    ) -> Minimum:
        """Search from `start`; where that is absent or fails, from the family's best start."""
        in_chart, size = self._in_chart(objective), len(self.frame.centre)

        def search(rows: Array, start: Array) -> None:
            part = minimise(
                lambda some, at: in_chart(rows[some], at),
                start,
                tolerance=tolerance,
                may_escape=self.may_escape,
            )
            found.point[:, rows], found.jet.parts[:, rows] = part.point, part.jet.parts
            found.converged[rows], found.escaped[rows] = part.converged, part.escaped

        nowhere = np.full((8, size), np.nan)
        found = Minimum(nowhere[:2], Jet(nowhere[2:]), *np.zeros((2, size), dtype=bool))
        rows = np.flatnonzero(~failed_rows(self.failures, size))
        if start is not None and rows.size:
            search(rows, start[:, rows])
            rows = rows[~(found.converged | found.escaped)[rows]]
        if rows.size:
            search(rows, best_start(in_chart, self.family.coordinates.starts(), rows))
        return found

    def _in_chart(self, objective: NaturalObjective) -> Objective:
        def in_chart(rows: Rows, point: Array) -> Jet:
            u, v = self.family.coordinates.natural(*Jet.variables(*point), self.truncated)
            return objective(rows, u.value, v.value).at(u, v)

        return in_chart

    def estimate(self, found: Minimum, information: Array | None = None) -> Estimate:
        """For a likelihood, `information` turns the Hessian into the observed information."""
        coordinates, frame = self.family.coordinates, self.frame
        natural = coordinates.natural(*Jet.variables(*found.point), self.truncated)
        first, second = coordinates.parameters(*natural, frame.centre, frame.spread)
        covariance = None
        if information is not None:
            covariance = _covariance(found, first, second) / information
        failures = {**self.failures, ON_BOUNDARY: found.escaped, NOT_CONVERGED: ~found.converged}
        return Estimate.of(self.family, (first.value, second.value), failures, covariance)


def _covariance(found: Minimum, first: Jet, second: Jet) -> Array:
    """J·H⁻¹·Jᵀ, for the Jacobian J of the parameters."""
    h11, h12, h22 = found.jet.parts[3:]

    def entry(a: Array, b: Array) -> Array:
        cross = a[1] * b[2] + a[2] * b[1]
        return np.asarray((h22 * a[1] * b[1] - h12 * cross + h11 * a[2] * b[2]) / determinant)

    determinant = h11 * h22 - h12**2
    a, b = first.parts, second.parts
    return np.array([entry(a, a), entry(a, b), entry(b, b)])
