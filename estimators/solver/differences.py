"""The gradient and Hessian of an objective from its values, by central differences.

For a displacement h, the first and second differences are

    D₁(h) = (f(x + h) − f(x − h))/2 ≈ gᵀh,
    D₂(h) = f(x + h) − 2·f(x) + f(x − h) ≈ hᵀHh,

and the mixed derivative along a and b is aᵀHb ≈ (D₂(a + b) − D₂(a) − D₂(b))/2. The displacements
follow the principal axes of the previous Hessian, each with a length that suits its curvature. The
derivatives therefore stay accurate in a narrow valley, and in any unit.

A formula such as 1 − exp(−u) can lose most of its digits. The same values reveal this at no further
cost: D₁(a + b) should equal D₁(a) + D₁(b), and the discrepancy measures the noise.

Reference for finite differences: Nocedal and Wright (2006), Numerical Optimization.
"""

from collections.abc import Callable
from functools import cache, partial
from itertools import combinations

import numpy as np

from estimators.basics.arrays import Array, Real, Rows
from estimators.solver.jets import Jet, combination
from estimators.solver.quadratic import Axes

_STEP = 1e-4  # At a curvature of 1, this step balances rounding error against truncation error.
_LONGEST_STEP = 3e-3
_SHORTEST_STEP = 1e-11
# Below this curvature, the width 1/√curvature may far exceed the range of the quadratic model.
_LEAST_CURVATURE = 0.1
# Noise above this share of the largest second difference calls for other steps.
_NOISE_SHARE = 0.02
_RETRY_FACTOR = 30  # Steps that are 30 times as long tolerate 900 times the noise.
_LONGEST_RETRY_STEP = 0.03
_USUAL_NOISE = 1e-12  # Any formula has this much noise, relative to its value.
_FATAL_NOISE = 1e-7  # With more relative noise than this, the derivatives are of no use.


@cache
def stencil(size: int) -> Array:
    """Return the offsets at which the objective is evaluated, with the shape (axis, point).

    They are the centre, a step along each axis, a step along each pair of axes, and then the
    opposites of those steps.
    """
    single = np.eye(size)
    forward = np.array([*single, *(a + b for a, b in combinations(single, 2))])
    return np.vstack([np.zeros(size), forward, -forward]).T


def differenced(values: Callable[[Array], Array], point: Array, near: Axes) -> Jet:
    """Return the jet at `point`, by differences along the axes `near`.

    `values` takes points of shape (coordinate, stencil, row), and returns the objective with the
    shape (stencil, row).
    """
    return _differenced(values, point, near.directions, _usual_steps(near))[0]


def differenced_with_steps(
    values: Callable[[Array], Array], point: Array, near: Axes, widths: Real
) -> Jet:
    """Return the jet as `differenced` does, with steps of `widths`/√curvature along each axis."""
    steps = widths / np.sqrt(np.maximum(np.abs(near.curvature), _LEAST_CURVATURE))
    return _differenced(values, point, near.directions, steps)[0]


def differenced_despite_noise(
    values: Callable[[Rows, Array], Array], point: Array, near: Axes
) -> Jet:
    """Return the jet as `differenced` does, but retry the noisy rows with other steps.

    Longer steps are tried first, since they overcome rounding error. Where they do not help,
    shorter ones may resolve a sharp bend. If neither helps, the row keeps its first result, or
    becomes NaN if that was very noisy. `values` takes the row indices as well as the points.
    """
    steps = _usual_steps(near)
    jet, noise = _differenced(partial(values, slice(None)), point, near.directions, steps)
    rows = np.flatnonzero(noise > _USUAL_NOISE)
    for other_steps in (
        np.minimum(_RETRY_FACTOR * steps, _LONGEST_RETRY_STEP),
        steps / _RETRY_FACTOR,
    ):
        if not rows.size:
            break
        again, noise_again = _differenced(
            partial(values, rows), point[:, rows], near.directions[..., rows], other_steps[:, rows]
        )
        is_clean = (noise_again == 0) & np.isfinite(again.parts).all(axis=0)
        jet.parts[:, rows[is_clean]] = again.parts[:, is_clean]
        rows = rows[~is_clean]
    jet.parts[:, rows[noise[rows] > _FATAL_NOISE]] = np.nan
    return jet


def _usual_steps(near: Axes) -> Array:
    """Return the step along each axis, which is shorter where the curvature is larger."""
    root = np.sqrt(np.abs(near.curvature))
    return np.asarray(
        np.clip(_STEP / np.maximum(root, np.sqrt(root)), _SHORTEST_STEP, _LONGEST_STEP)
    )


def _differenced(
    values: Callable[[Array], Array], point: Array, directions: Array, steps: Array
) -> tuple[Jet, Array]:
    """Return the jet, and the noise as a share of 1 + |f|. Harmless noise is reported as 0."""
    size = len(point)
    moves = (directions * steps[:, None])[:, :, None]
    found = values(point[:, None] + combination(stencil(size)[..., None], moves))
    centre = found[0]
    forward, backward = np.split(found[1:], 2)

    # The first `size` differences are along single axes, and the rest along pairs of axes.
    firsts = (forward - backward) / 2
    seconds = (forward - centre) + (backward - centre)
    noise = np.zeros_like(centre)
    for pair, (a, b) in zip(firsts[size:], combinations(range(size), 2), strict=True):
        noise = np.maximum(noise, np.abs(pair - firsts[a] - firsts[b]))
    noise = np.where(
        noise > _NOISE_SHARE * np.abs(seconds).max(axis=0), noise / (1 + np.abs(centre)), 0
    )

    hessian = np.empty((size, *steps.shape))
    for axis in range(size):
        hessian[axis, axis] = seconds[axis]
    for pair, (a, b) in zip(seconds[size:], combinations(range(size), 2), strict=True):
        hessian[a, b] = hessian[b, a] = (pair - seconds[a] - seconds[b]) / 2

    back = directions / steps[:, None]  # This converts from steps along the axes to coordinates.
    gradient = combination(firsts[:size], back)
    half_converted = combination(hessian[:, :, None], back)
    hessian = combination(back[:, :, None], half_converted)
    return Jet.assembled(centre, gradient, hessian), noise
