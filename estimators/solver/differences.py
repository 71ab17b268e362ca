"""Derivatives of a whole objective from its values, by central differences.

The differences are taken along the principal axes of the last step, each at a length that suits
its curvature. So they stay accurate in a narrow valley, and in any unit.
"""

from collections.abc import Callable
from functools import cache
from itertools import combinations

import numpy as np

from estimators.basics.arrays import Array
from estimators.solver.jets import Jet, combination
from estimators.solver.quadratic import Axes

_STEP = 1e-4  # at a curvature of 1, where it balances rounding against the fourth derivative
_LONGEST = 3e-3
_SHORTEST = 1e-11


@cache
def stencil(size: int) -> Array:
    """The centre, a step along each axis and each pair of axes, and then the opposite steps."""
    single = np.eye(size)
    forward = np.array([*single, *(a + b for a, b in combinations(single, 2))])
    return np.vstack([np.zeros(size), forward, -forward]).T


def differenced(values: Callable[[Array], Array], point: Array, near: Axes) -> Jet:
    """`values` takes points of shape (coordinate, stencil, row)."""
    size, root = len(point), np.sqrt(np.abs(near.curvature))
    steps = np.clip(_STEP / np.maximum(root, np.sqrt(root)), _SHORTEST, _LONGEST)
    moves = (near.directions * steps[:, None])[:, :, None]
    found = values(point[:, None] + combination(stencil(size)[..., None], moves))
    centre, (forward, backward) = found[0], np.split(found[1:], 2)

    bends = (forward - centre) + (backward - centre)
    hessian = np.empty((size, *steps.shape))
    for axis in range(size):
        hessian[axis, axis] = bends[axis]
    for both, (a, b) in zip(bends[size:], combinations(range(size), 2), strict=True):
        hessian[a, b] = hessian[b, a] = (both - bends[a] - bends[b]) / 2

    back = near.directions / steps[:, None]  # from steps along the axes, to the coordinates
    gradient = combination((forward[:size] - backward[:size]) / 2, back)
    halfway = combination(hessian[:, :, None], back)
    return Jet.assembled(centre, gradient, combination(back[:, :, None], halfway))
