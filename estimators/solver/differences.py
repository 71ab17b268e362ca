"""Derivatives of a whole objective from its values, by central differences.

The differences are taken along the principal axes of the last step, each at a length that suits
its curvature. So they stay accurate in a narrow valley, and in any unit.

A formula such as 1 − exp(−u) can lose most of its digits. The stencil shows that at no cost: the
slope along a pair of axes must be the sum of the slopes along each, and the rest is noise.
"""

from collections.abc import Callable
from functools import cache, partial
from itertools import combinations

import numpy as np

from estimators.basics.arrays import Array, Real, Rows
from estimators.solver.jets import Jet, combination
from estimators.solver.quadratic import Axes

_STEP = 1e-4  # at a curvature of 1, where it balances rounding against the fourth derivative
_LONGEST = 3e-3
_SHORTEST = 1e-11
_LEAST_CURVATURE = 0.1  # where it is less, the width may be far larger than the quadratic reaches
_NOISY = 0.02  # of the largest second difference. With more noise, the steps are too short
_FACTOR = 30  # steps that are so much longer bear 900 times the noise
_LONGEST_IN_NOISE = 0.03
_ROUNDING = 1e-12  # of the value. So much noise is in any formula
_BROKEN = 1e-7  # of the value. With more, the formula is of no use


@cache
def stencil(size: int) -> Array:
    """The centre, a step along each axis and each pair of axes, and then the opposite steps."""
    single = np.eye(size)
    forward = np.array([*single, *(a + b for a, b in combinations(single, 2))])
    return np.vstack([np.zeros(size), forward, -forward]).T


def differenced(values: Callable[[Array], Array], point: Array, near: Axes) -> Jet:
    """`values` takes points of shape (coordinate, stencil, row)."""
    return _differenced(values, point, near.directions, _steps(near))[0]


def differenced_with_steps(
    values: Callable[[Array], Array], point: Array, near: Axes, widths: Real
) -> Jet:
    """The same, with steps of so many `widths` of the objective along each axis."""
    steps = widths / np.sqrt(np.maximum(np.abs(near.curvature), _LEAST_CURVATURE))
    return _differenced(values, point, near.directions, steps)[0]


def differenced_despite_noise(
    values: Callable[[Rows, Array], Array], point: Array, near: Axes
) -> Jet:
    """The same, with other steps where the usual ones are noisy. A row that none suits is NaN.

    Longer steps get past rounding. Where they do not help, shorter ones may resolve a sharp bend.
    """
    steps = _steps(near)
    jet, noise = _differenced(partial(values, slice(None)), point, near.directions, steps)
    rows = np.flatnonzero(noise > _ROUNDING)
    for other_steps in np.minimum(_FACTOR * steps, _LONGEST_IN_NOISE), steps / _FACTOR:
        if not rows.size:
            break
        again, left = _differenced(
            partial(values, rows), point[:, rows], near.directions[..., rows], other_steps[:, rows]
        )
        is_clean = (left == 0) & np.isfinite(again.parts).all(axis=0)
        jet.parts[:, rows[is_clean]], rows = again.parts[:, is_clean], rows[~is_clean]
    jet.parts[:, rows[noise[rows] > _BROKEN]] = np.nan
    return jet


def _steps(near: Axes) -> Array:
    root = np.sqrt(np.abs(near.curvature))
    return np.asarray(np.clip(_STEP / np.maximum(root, np.sqrt(root)), _SHORTEST, _LONGEST))


def _differenced(
    values: Callable[[Array], Array], point: Array, directions: Array, steps: Array
) -> tuple[Jet, Array]:
    """Return the jet, and the noise as a share of the value. That is 0 where it does no harm."""
    size, moves = len(point), (directions * steps[:, None])[:, :, None]
    found = values(point[:, None] + combination(stencil(size)[..., None], moves))
    centre, (forward, backward) = found[0], np.split(found[1:], 2)

    bends, rises = (forward - centre) + (backward - centre), (forward - backward) / 2
    noise = np.zeros_like(centre)
    for both, (a, b) in zip(rises[size:], combinations(range(size), 2), strict=True):
        noise = np.maximum(noise, np.abs(both - rises[a] - rises[b]))
    noise = np.where(noise > _NOISY * np.abs(bends).max(axis=0), noise / (1 + np.abs(centre)), 0)

    hessian = np.empty((size, *steps.shape))
    for axis in range(size):
        hessian[axis, axis] = bends[axis]
    for both, (a, b) in zip(bends[size:], combinations(range(size), 2), strict=True):
        hessian[a, b] = hessian[b, a] = (both - bends[a] - bends[b]) / 2

    back = directions / steps[:, None]  # from steps along the axes, to the coordinates
    gradient = combination(rises[:size], back)
    halfway = combination(hessian[:, :, None], back)
    return Jet.assembled(centre, gradient, combination(back[:, :, None], halfway)), noise
