"""Batched iteration: every row runs until it is done, and is then dropped."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Array, Mask, Real, Rows
from estimators.jets import Jet

Objective = Callable[[Rows, Array], Jet]  # (rows, points of shape (2, rows)) → jet

_TOLERANCE = 1e-6  # on a Newton step, which is then taken: the error left is its square
_NOISE = 1e-11  # a gain below this is lost in the rounding of an objective of size 1
_FLAT = 1e-6  # all that is left to gain on the way to a limit
_STRIDE = 0.2  # Newton steps towards a limit settle at 1/2 or 1, and never fall below 1/4


def iterate(
    step: Callable[[Rows, Array], tuple[Array, Mask]], state: Array, limit: int
) -> tuple[Array, Mask]:
    """Apply `step` to a `state` of shape (variables, rows) until each row says it is done.

    Returns the last state of every row, and which rows finished within `limit` steps.
    """
    final, finished = np.array(state, dtype=float), np.zeros(state.shape[1], dtype=bool)
    active = np.arange(state.shape[1])
    rows: Rows = slice(None)  # spares the step a copy of its data while no row is done
    for _ in range(limit):
        if not active.size:
            break
        state, done = step(rows, state)
        if done.any():
            final[:, active[done]], finished[active[done]] = state[:, done], True
            rows = active = active[~done]
            state = state[:, ~done]
    final[:, active] = state
    return final, finished


def bisect(increasing: Callable[[Array], Array], low: Real, high: Real, steps: int = 60) -> Array:
    """The root of an increasing function in each bracket, or the nearer end if there is none."""
    for _ in range(steps):
        middle = (low + high) / 2
        below = increasing(middle) < 0
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    root: Array = (low + high) / 2
    return root


@dataclass(frozen=True)
class Minimum:
    point: Array
    jet: Jet
    converged: Mask
    escaped: Mask  # the objective keeps falling towards a limit at infinity


def best_start(objective: Objective, starts: Iterable[tuple[float, float]], size: int) -> Array:
    points = np.array([np.repeat(np.array(start)[:, None], size, axis=1) for start in starts])
    values = np.array([_finite_value(objective(slice(None), point)) for point in points])
    return points[values.argmin(axis=0), :, np.arange(size)].T


def minimise(objective: Objective, start: Array, *, may_escape: bool = True) -> Minimum:
    """Newton's method in a trust region, for an objective whose changes are of size 1.

    Near a limit at infinity an objective is f∞ + a·e + b·e², with e decaying exponentially along
    the path. If a > 0 the limit is the optimum, and Newton steps keep their length while the gain
    vanishes. If a < 0 there is a minimum on the way, and they shrink. That tells the two apart
    without a cut-off on the parameters.
    """

    def step(rows: Rows, state: Array) -> tuple[Array, Mask]:
        point, jet, (radius, last, stretch, _) = state[:2], Jet(state[2:8]), state[8:]
        axes, slope, curvature = _principal_axes(jet)
        newton = -slope / np.maximum(np.abs(curvature), 1e-300)
        length, gain = np.abs(newton).max(axis=0), np.abs(slope * newton).sum(axis=0)
        convex = curvature[1] > 0

        stalled = (gain < _NOISE) & (length < _STRIDE / 4) & (length > last / 2)
        converged = convex & ((length < _TOLERANCE) | stalled)
        steady = convex & (length > _STRIDE) & (length > 0.99 * last) & (length < 1.5 * last)
        exhausted = (gain < _NOISE) & ((length > _STRIDE) | ~convex)
        escaped = may_escape & ~converged & ((steady & (gain < _FLAT)) | exhausted)

        # Along a steady path each step divides the gain by e, so several can be taken at once.
        reach = np.log(np.maximum(2 * gain / _FLAT, np.e))
        stretch = np.where(steady, np.minimum(2 * stretch, reach), 1)
        newton[1] *= stretch
        move = np.clip(newton, -radius, radius)
        trial = point + (axes * move[:, None]).sum(axis=0)
        reached = objective(rows, trial)

        slack = np.where(gain < 1e3 * _NOISE, 1e3 * _NOISE, 0) * (1 + np.abs(jet.value))
        better = _finite_value(reached) <= jet.value + slack
        moved = np.abs(move).max(axis=0)
        radius = np.where(better, np.maximum(radius, 2 * moved), moved / 4)
        state = np.vstack(
            [
                np.where(better, trial, point),
                np.where(better, reached.parts, jet.parts),
                radius,
                np.where(better, length, np.inf),
                stretch,
                escaped,
            ]
        )
        return state, converged | escaped

    size = start.shape[1]
    controls = np.repeat([[1.5], [np.inf], [1.0], [0.0]], size, axis=1)
    state = np.vstack([start, objective(slice(None), start).parts, controls])
    state, finished = iterate(step, state, limit=200)
    escaped = state[-1] > 0
    return Minimum(state[:2], Jet(state[2:8]), finished & ~escaped, escaped)


def _principal_axes(jet: Jet) -> tuple[Array, Array, Array]:
    """The Hessian's eigenvectors, the stiff one first, with the slope and curvature along each."""
    _, g1, g2, h11, h12, h22 = jet.parts
    angle = 0.5 * np.arctan2(2 * h12, h11 - h22)
    cos, sin = np.cos(angle), np.sin(angle)
    cross = 2 * h12 * cos * sin
    stiff, flat = h11 * cos**2 + cross + h22 * sin**2, h11 * sin**2 - cross + h22 * cos**2
    slope = np.array([g1 * cos + g2 * sin, g2 * cos - g1 * sin])
    return np.array([[cos, sin], [-sin, cos]]), slope, np.array([stiff, flat])


def _finite_value(jet: Jet) -> Array:
    return np.where(np.isfinite(jet.parts).all(axis=0), jet.value, np.inf)
