"""Find the mode of a posterior, and tell whether there is a second one that matters.

A prior that conflicts with the data can give two modes. One is near the fit. The other is near the
prior's middle, where a large spread explains the data away. So Newton's method is run from both.
By Laplace's approximation, the mass around a mode is proportional to p(mode)/√det(Hessian).
"""

import numpy as np

from estimators.basics.arrays import Array, Mask, Rows
from estimators.methods.bayes.density import DIFFERENCE, PosteriorDensity
from estimators.solver.differences import differenced_with_steps
from estimators.solver.held import minimise_held
from estimators.solver.iteration import put, take
from estimators.solver.jets import Jet, combination
from estimators.solver.newton import Minimum, minimise
from estimators.solver.quadratic import Axes, Objective

_APART = 3.0  # standard deviations. Modes that are closer are integrated as one lump
_NEGLIGIBLE = 1e-3  # A second mode that adds less than this share to the variance is left out.
_TOLERANCE = 1e-2


def highest_mode(density: PosteriorDensity) -> tuple[Minimum, Mask]:
    """Return each row's mode, and whether the row has a separate mode that cannot be left out."""
    best = _climb(density, density.every_row, density.start())
    has_rival = np.zeros(len(density.every_row), dtype=bool)
    for axis, centre in zip(np.eye(len(density.priors)), density.prior_centres(), strict=True):
        start = np.where(axis[:, None] == 1, centre, best.point)
        rows = np.flatnonzero(_squared_distance(best, start, density.failure_counts) > _APART**2)
        if not rows.size:
            continue
        # The other parameters adapt first, or the search would fall straight back to the fit.
        held = np.repeat(axis[None, :, None], len(rows), axis=2)
        adapted = minimise_held(
            _objective(density, rows), start[:, rows], held, tolerance=0.1, limit=30
        )
        known, other, units = (
            take(best, rows),
            _climb(density, rows, adapted),
            density.failure_counts[rows],
        )
        log_odds = _log_mass(other, units) - _log_mass(known, units)
        is_higher = other.converged & (log_odds > 0)
        distance = np.where(
            is_higher,
            _squared_distance(other, known.point, units),
            _squared_distance(known, other.point, units),
        )
        is_separate = known.converged & other.converged & (distance > _APART**2)
        has_rival[rows] |= is_separate & (distance * np.exp(-np.abs(log_odds)) > _NEGLIGIBLE)
        better = np.flatnonzero(is_separate & is_higher)
        put(best, rows[better], take(other, better))
    return best, has_rival


def _objective(density: PosteriorDensity, rows: Array) -> Objective:
    """Return minus the log density of these rows, for each failure, as the solver takes it."""

    def objective(some: Rows, point: Array, near: Axes) -> Jet:
        units = density.failure_counts[rows[some]]

        def values(points: Array) -> Array:
            return np.asarray(-density.log_density(rows[some], points) / units)

        return differenced_with_steps(values, point, near, DIFFERENCE / np.sqrt(units))

    return objective


def _climb(density: PosteriorDensity, rows: Array, start: Array) -> Minimum:
    may_escape = np.ones(len(rows), dtype=bool)
    return minimise(_objective(density, rows), start, tolerance=_TOLERANCE, may_escape=may_escape)


def _squared_distance(mode: Minimum, point: Array, units: Array) -> Array:
    """Return the squared Mahalanobis distance of a point from a mode."""
    return np.asarray(units * combination(mode.curvature, mode.axes.along(point - mode.point) ** 2))


def _log_mass(mode: Minimum, units: Array) -> Array:
    return np.asarray(-units * mode.value - np.log(mode.curvature).sum(axis=0) / 2)
