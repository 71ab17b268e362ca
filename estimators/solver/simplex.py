"""Minimise an objective that has kinks, from its values alone.

This is the simplex search of Nelder and Mead (1965), on a batch. A simplex can collapse onto a
kink short of the minimum, so the search is started afresh from where it ends.
"""

from collections.abc import Callable
from functools import reduce

import numpy as np

from estimators.basics.arrays import Array, Mask, Rows
from estimators.solver.iteration import bisect, iterate
from estimators.solver.newton import Minimum
from estimators.solver.quadratic import Axes

# (rows, points of the shape (coordinate, any number, row)) → values of the shape (any number, row)
Values = Callable[[Rows, Array], Array]

_FIRST_EDGES = (0.5, -0.05, 0.005)  # of the simplex, for the search and for each fresh start
_LAST_EDGE = 1e-9
_MOST_STEPS = 400  # for each start
_LEVEL = 1e-13  # values that differ by less are equal but for rounding
_WIDEST_FLOOR = 20.0  # a level floor that reaches further has no end
# From the centre of the other corners, in multiples of the way from the worst corner to there.
_REFLECTED, _EXPANDED, _OUTSIDE, _INSIDE = 1.0, 2.0, 0.5, -0.5


def minimise_by_simplex(values: Values, start: Array) -> Minimum:
    """Search from `start`. Where the minimum is a level floor, return the middle of that."""
    size, rows = start.shape

    def finite_values(some: Rows, points: Array) -> Array:
        found = values(some, points)
        return np.where(np.isfinite(found), found, np.inf)

    point = start
    for edge in _FIRST_EDGES:
        corners = point[:, None] + edge * np.eye(size, size + 1)[..., None]
        state = np.concatenate([corners, finite_values(slice(None), corners)[None]])
        state, converged = iterate(lambda *x: _step(finite_values, *x), state, _MOST_STEPS)
        point, value = state[:-1, 0], state[-1, 0]
    point, endless = _middle_of_floor(finite_values, point, value)
    return Minimum(
        point,
        value,
        np.ones(rows),
        np.zeros(rows),
        *Axes.unit(size, rows),
        converged=converged & ~endless & np.isfinite(value),
        escaped=endless & np.isfinite(value),
    )


def _step(values: Values, rows: Rows, state: Array) -> tuple[Array, Mask]:
    """Move the worst corner. The state stacks the corners' coordinates, and then their values."""
    state = _best_first(state)
    corners, heights = state[:-1], state[-1]
    centre = reduce(np.add, corners[:, :-1].swapaxes(0, 1)) / (len(heights) - 1)
    multiples = np.array([_REFLECTED, _EXPANDED, _OUTSIDE, _INSIDE])[:, None]
    points = centre[:, None] + multiples * (centre - corners[:, -1])[:, None]
    trials = np.concatenate([points, values(rows, points)[None]])
    reflected, expanded, outside, inside = trials[-1]

    cases = [
        (reflected < heights[0]) & (expanded < reflected),
        reflected < heights[-2],
        (reflected < heights[-1]) & (outside <= reflected),
        (reflected >= heights[-1]) & (inside < heights[-1]),
    ]
    state[:, -1] = np.select(cases, [trials[:, at] for at in (1, 0, 2, 3)], state[:, -1])
    if (shrinks := ~np.any(cases, axis=0)).any():
        shrunk = (corners + corners[:, :1]) / 2
        state = np.where(shrinks, np.concatenate([shrunk, values(rows, shrunk)[None]]), state)
    state = _best_first(state)
    return state, np.abs(state[:-1] - state[:-1, :1]).max(axis=(0, 1)) < _LAST_EDGE


def _best_first(state: Array) -> Array:
    return np.take_along_axis(state, np.argsort(state[-1], axis=0, kind="stable")[None], axis=1)


def _middle_of_floor(values: Values, point: Array, value: Array) -> tuple[Array, Mask]:
    """Centre each coordinate on the floor, and tell where that has no end.

    Laplace's likelihood is level between the two middle values, whose mean is the usual median.
    """
    endless, ceiling = np.zeros(len(value), dtype=bool), value + _LEVEL * (1 + np.abs(value))
    for axis in np.eye(len(point)):
        sides = np.multiply.outer(axis, [[-1.0], [1.0]])

        def excess(reach: Array, sides: Array = sides, point: Array = point) -> Array:
            return np.asarray(values(slice(None), point[:, None] + sides * reach) - ceiling)

        reach = bisect(excess, np.zeros((2, len(value))), _WIDEST_FLOOR, steps=40)
        point = point + axis[:, None] * (reach[1] - reach[0]) / 2
        endless |= reach.max(axis=0) > 0.99 * _WIDEST_FLOOR
    return point, endless
