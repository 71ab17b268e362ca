"""The quadratic that matches an objective at a point, seen along its principal axes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from estimators.basics.arrays import Array, Mask, Rows
from estimators.solver.jets import Jet, combination

_FARTHEST_GAIN = 2  # a quadratic says little of what lies further away than this


class Axes(NamedTuple):
    """The Hessian's eigenvectors and eigenvalues, from the stiffest to the flattest."""

    directions: Array  # (axis, coordinate, row)
    curvature: Array  # (axis, row)

    @classmethod
    def unit(cls, size: int, rows: int) -> "Axes":
        return cls(np.repeat(np.eye(size)[..., None], rows, axis=2), np.ones((size, rows)))

    @classmethod
    def of(cls, jet: Jet) -> "Axes":
        if len(jet.gradient) == 2:  # in closed form, at a tenth of LAPACK's cost
            h11, h12, h22 = jet.parts[3:]
            angle = 0.5 * np.arctan2(2 * h12, h11 - h22)
            cos, sin = np.cos(angle), np.sin(angle)
            cross, cos2, sin2 = 2 * h12 * cos * sin, cos * cos, sin * sin
            curvature = h11 * cos2 + cross + h22 * sin2, h11 * sin2 - cross + h22 * cos2
            return cls(np.array([[cos, sin], [-sin, cos]]), np.array(curvature))
        sound = np.isfinite(jet.parts).all(axis=0)
        values, vectors = np.linalg.eigh(np.where(sound, jet.hessian, 0).T)
        return cls(vectors.T[::-1].copy(), np.where(sound, values.T[::-1], np.nan))

    def along(self, vector: Array) -> Array:
        """A vector's component on each axis."""
        return combination(vector, self.directions.swapaxes(0, 1))

    def vector(self, components: Array) -> Array:
        return combination(components, self.directions)


# (rows, points of shape (coordinate, row), the axes near those points) → jet
Objective = Callable[[Rows, Array, Axes], Jet]


class Quadratic(NamedTuple):
    axes: Axes
    newton: Array  # the step along each axis, turned downhill where the curvature is negative
    length: Array  # of the longest of those
    size: Array
    gain: Array  # what the step promises, as a share of the size
    is_convex: Mask

    @classmethod
    def of(cls, jet: Jet) -> "Quadratic":
        axes, size = Axes.of(jet), size_of(jet)
        slope = axes.along(jet.gradient)
        newton = -slope / np.maximum(np.abs(axes.curvature), 1e-300)
        lengths = np.abs(newton)
        gain = combination(np.abs(slope), np.minimum(lengths, _FARTHEST_GAIN)) / size
        return cls(axes, newton, lengths.max(axis=0), size, gain, axes.curvature[-1] > 0)


def size_of(jet: Jet) -> Array:
    """From value and curvature, up to 1. Both are tiny where one class holds nearly every unit."""
    total = sum((np.abs(row[0]) for row in jet.triangle), np.abs(jet.value))
    return np.asarray(np.minimum(np.maximum(total, 1e-300), 1))


def finite_value(jet: Jet) -> Array:
    """Infinite wherever the jet is of no use."""
    return np.where(np.isfinite(jet.parts).all(axis=0), jet.value, np.inf)
