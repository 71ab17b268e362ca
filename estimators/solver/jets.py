"""A value with its exact gradient and Hessian in two variables.

Likelihoods and objectives are written once, as ordinary formulas on jets, and the chain rule
supplies what Newton's method needs.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from estimators.basics.arrays import Array, Mask, Real, row_dot, row_sum


@dataclass(frozen=True, slots=True)
class Jet:
    """`parts` stacks f, f₁, f₂, f₁₁, f₁₂, f₂₂ along its first axis."""

    parts: Array

    @classmethod
    def of(cls, *parts: Real) -> Self:
        stacked = np.empty((6, *np.broadcast(*parts).shape))
        for index, part in enumerate(parts):
            stacked[index] = part
        return cls(stacked)

    @classmethod
    def variables(cls, first: Array, second: Array) -> tuple[Self, Self]:
        return cls.of(first, 1, 0, 0, 0, 0), cls.of(second, 0, 1, 0, 0, 0)

    @property
    def value(self) -> Array:
        value: Array = self.parts[0]
        return value

    def __getitem__(self, columns: Any) -> "Jet":
        return Jet(self.parts[..., columns])

    def __add__(self, other: "Jet | Real") -> "Jet":
        if isinstance(other, Jet):
            return Jet(self.parts + other.parts)
        parts = self.parts.copy()
        parts[0] += other
        return Jet(parts)

    def __sub__(self, other: "Jet | Real") -> "Jet":
        return Jet(self.parts - other.parts) if isinstance(other, Jet) else self + -other

    def __neg__(self) -> "Jet":
        return Jet(-self.parts)

    def __mul__(self, other: "Jet | Real") -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.parts * other)
        return Jet.of(self.value * other.value, other.value, self.value, 0, 1, 0).at(self, other)

    def where(self, kept: Mask, other: "Jet") -> "Jet":
        return Jet(np.where(kept, self.parts, other.parts))

    def chain(self, value: Real, slope: Real, curvature: Real) -> "Jet":
        """g(self), given g, g′ and g″ at its value."""
        parts = self.parts * slope
        parts[0] = value
        parts[3:5] += (curvature * self.parts[1]) * self.parts[1:3]
        parts[5] += curvature * self.parts[2] * self.parts[2]
        return Jet(parts)

    def chain_sum(self, value: Array, slope: Array, curvature: Real) -> "Jet":
        """The sum of g(self) along the last axis, without building the terms."""
        parts = row_dot(self.parts, slope)
        parts[0] = row_sum(value)
        weighted = curvature * self.parts[1:3]
        parts[3:5] += row_dot(weighted, self.parts[1])
        parts[5] += row_dot(weighted[1], self.parts[2])
        return Jet(parts)

    def dot(self, weights: Array) -> "Jet":
        return Jet(row_dot(self.parts, weights))

    def exp(self) -> "Jet":
        value = np.exp(self.value)
        return self.chain(value, value, value)

    def log(self) -> "Jet":
        slope = 1 / self.value
        return self.chain(np.log(self.value), slope, -slope * slope)

    def reciprocal(self) -> "Jet":
        value = 1 / self.value
        return self.chain(value, -value * value, 2 * value**3)

    def softplus(self) -> "Jet":
        """ln(1 + exp(self))."""
        value = np.logaddexp(0, self.value)
        slope = np.exp(self.value - value)
        return self.chain(value, slope, slope * np.exp(-value))

    def at(self, first: "Jet", second: "Jet") -> "Jet":
        """Change variables: this jet's own two variables are `first` and `second`."""
        f, f1, f2, f11, f12, f22 = self.parts
        u, v = first.parts, second.parts
        parts = f1 * u + f2 * v
        parts[0] = f
        along_u, along_v = f11 * u[1:3] + f12 * v[1:3], f12 * u[1:3] + f22 * v[1:3]
        parts[3:5] += along_u * u[1] + along_v * v[1]
        parts[5] += along_u[1] * u[2] + along_v[1] * v[2]
        return Jet(parts)
