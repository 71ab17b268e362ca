"""Minimise any objective over any family, and report it in the family's parameters."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Array, Rows, row_dot, row_sum
from estimators.families import Family
from estimators.jets import Jet
from estimators.likelihood.existence import ON_BOUNDARY
from estimators.results import NOT_CONVERGED, Estimate, Failures, failed_rows, spread_failures
from estimators.solver import Minimum, best_start, minimise

NaturalObjective = Callable[[Rows, Array, Array], Jet]  # (rows, u, v) → jet in (u, v)


@dataclass(frozen=True)
class Frame:
    """The centre and spread of each sample, on the family's scale."""

    centre: Array
    spread: Array

    @classmethod
    def around(cls, family: Family, lower: Array, upper: Array, count: Array) -> "Frame":
        """Take the moments of the midpoints, with an open interval counted at its one end."""
        start, end = (
            np.where(np.isinf(lower), upper, lower),
            np.where(np.isinf(upper), lower, upper),
        )
        point = start + (end - start) / 2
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


def fit_objective(
    objective: NaturalObjective,
    family: Family,
    frame: Frame,
    failures: Failures,
    *,
    truncated: bool,
    may_escape: bool = True,
    information: Array | None = None,
) -> Estimate:
    """Fit the rows that `failures` leaves.

    For a likelihood, `information` is the factor that turns the objective's Hessian into the
    observed information.
    """
    size, coordinates = len(frame.centre), family.coordinates
    rows = np.flatnonzero(~failed_rows(failures, size))

    def in_chart(subset: Rows, point: Array) -> Jet:
        u, v = coordinates.natural(*Jet.variables(*point), truncated)
        return objective(rows[subset], u.value, v.value).at(u, v)

    start = best_start(in_chart, coordinates.starts, len(rows))
    found = minimise(in_chart, start, may_escape=may_escape)
    natural = coordinates.natural(*Jet.variables(*found.point), truncated)
    first, second = coordinates.parameters(*natural, frame.centre[rows], frame.spread[rows])

    values = np.full((5, size), np.nan)
    values[:2, rows] = first.value, second.value
    covariance = None
    if information is not None:
        values[2:, rows] = _covariance(found, first, second) / information[rows]
        covariance = values[2:]
    lost = spread_failures(
        {ON_BOUNDARY: found.escaped, NOT_CONVERGED: ~found.converged}, rows, size
    )
    return Estimate.of(family, (values[0], values[1]), {**failures, **lost}, covariance)


def _covariance(found: Minimum, first: Jet, second: Jet) -> Array:
    """J·H⁻¹·Jᵀ, for the Jacobian J of the parameters."""
    h11, h12, h22 = found.jet.parts[3:]

    def entry(a: Array, b: Array) -> Array:
        cross = a[1] * b[2] + a[2] * b[1]
        return np.asarray((h22 * a[1] * b[1] - h12 * cross + h11 * a[2] * b[2]) / determinant)

    determinant = h11 * h22 - h12**2
    a, b = first.parts, second.parts
    return np.array([entry(a, a), entry(a, b), entry(b, b)])
