"""Minimise an objective while the point is held still along some directions.

A stiff spring does the holding: ½·K·Σ (dᵀ(x − x₀))² is added for each direction d. The same
Newton iteration then serves, and the result lies exactly on the objective's profile.
"""

import numpy as np

from estimators.basics.arrays import Array, Rows
from estimators.solver.jets import Jet, combination
from estimators.solver.newton import minimise
from estimators.solver.quadratic import Axes, Objective

_STIFFNESS = 30.0  # well above an objective's curvature, which is of size 1


def minimise_held(
    objective: Objective, start: Array, directions: Array, *, tolerance: float, limit: int
) -> Array:
    """Return the best point that is level with `start` along the directions.

    `directions` has the shape (direction, coordinate, row). Each is a unit vector, or is 0.
    """
    hessian = _STIFFNESS * combination(directions[:, :, None], directions[:, None])

    def with_spring(rows: Rows, point: Array, near: Axes) -> Jet:
        offset, own = point - start[:, rows], hessian[..., rows]
        pull = combination(offset, own)
        spring = Jet.assembled(combination(offset, pull) / 2, pull, own)
        return objective(rows, point, near) + spring

    never = np.zeros(start.shape[1], dtype=bool)
    return minimise(with_spring, start, tolerance=tolerance, may_escape=never, limit=limit).point
