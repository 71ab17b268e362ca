"""The local quadratic model of an objective, in the eigenvectors of its Hessian.

The model is f(x + p) ≈ f + gᵀp + ½·pᵀHp. Along the eigenvectors of H, called the principal axes, it
separates into one parabola for each axis. With slope gᵢ and eigenvalue λᵢ, the step along axis i is
−gᵢ/|λᵢ|. That is Newton's step where H is positive definite, and it still leads downhill where H is
not.

Reference: Nocedal and Wright (2006), Numerical Optimization.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from estimators.basics.arrays import Array, Mask, Rows
from estimators.solver.jets import Jet, combination

_MODEL_RANGE = 2  # A decrease is predicted over no longer a step: the model says little beyond.
_TINY = 1e-300  # This floor keeps a divisor above 0.


class Axes(NamedTuple):
    """The Hessian's eigenvectors and eigenvalues, from the largest eigenvalue to the smallest."""

    directions: Array  # (axis, coordinate, row)
    curvature: Array  # (axis, row)

    @classmethod
    def unit(cls, size: int, rows: int) -> "Axes":
        """Return the coordinate axes of `size` dimensions, each with a curvature of 1."""
        return cls(np.repeat(np.eye(size)[..., None], rows, axis=2), np.ones((size, rows)))

    @classmethod
    def of(cls, jet: Jet) -> "Axes":
        """Return the principal axes of a jet's Hessian."""
        if len(jet.gradient) == 2:  # The closed form takes a tenth of LAPACK's time.
            h11, h12, h22 = jet.parts[3:]
            angle = 0.5 * np.arctan2(2 * h12, h11 - h22)
            cos, sin = np.cos(angle), np.sin(angle)
            cross, cos2, sin2 = 2 * h12 * cos * sin, cos * cos, sin * sin
            curvature = h11 * cos2 + cross + h22 * sin2, h11 * sin2 - cross + h22 * cos2
            return cls(np.array([[cos, sin], [-sin, cos]]), np.array(curvature))
        is_finite = np.isfinite(jet.parts).all(axis=0)
        values, vectors = np.linalg.eigh(np.where(is_finite, jet.hessian, 0).T)
        return cls(vectors.T[::-1].copy(), np.where(is_finite, values.T[::-1], np.nan))

    def along(self, vector: Array) -> Array:
        """Return the component of a vector along each axis, with the shape (axis, row)."""
        return combination(vector, self.directions.swapaxes(0, 1))

    def vector(self, components: Array) -> Array:
        """Return the vector that has these components along the axes. This inverts `along`."""
        return combination(components, self.directions)


# An objective takes row indices, points of shape (coordinate, row), and the principal axes near
# those points, which guide finite differences. It returns the jet at the points.
Objective = Callable[[Rows, Array, Axes], Jet]


def on_rows(objective: Objective, rows: Array) -> Objective:
    """Return the objective of a batch whose i-th search fits sample `rows[i]`. Rows may repeat."""
    return lambda searches, point, near: objective(rows[searches], point, near)


class Quadratic(NamedTuple):
    """The quadratic model at one point of each row, with the Newton step that it gives."""

    axes: Axes
    newton: Array  # The step −slope/|curvature| along each axis, which always leads downhill.
    length: Array  # The largest absolute component of that step.
    size: Array  # The scale of the objective, from `size_of`.
    gain: Array  # The step's first-order decrease, Σ |slope·step|, as a share of `size`.
    is_convex: Mask  # Whether the Hessian is positive definite.

    @classmethod
    def of(cls, jet: Jet) -> "Quadratic":
        axes, size = Axes.of(jet), size_of(jet)
        slope = axes.along(jet.gradient)
        newton = -slope / np.maximum(np.abs(axes.curvature), _TINY)
        lengths = np.abs(newton)
        gain = combination(np.abs(slope), np.minimum(lengths, _MODEL_RANGE)) / size
        return cls(axes, newton, lengths.max(axis=0), size, gain, axes.curvature[-1] > 0)


def size_of(jet: Jet) -> Array:
    """Return the scale against which changes in the objective are measured.

    It is |f| + Σ |Hᵢᵢ|, capped at 1. A fixed scale would not do, because value and curvature are
    both tiny where one class holds nearly every unit.
    """
    total = sum((np.abs(row[0]) for row in jet.triangle), np.abs(jet.value))
    return np.asarray(np.minimum(np.maximum(total, _TINY), 1))


def finite_value(jet: Jet) -> Array:
    """Return the jet's value, or +∞ where the value or any derivative is not finite."""
    return np.where(np.isfinite(jet.parts).all(axis=0), jet.value, np.inf)
