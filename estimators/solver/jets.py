"""Second-order forward automatic differentiation, in any number of variables.

A jet is a value together with its gradient and Hessian. Likelihoods and other objectives are
written once, as ordinary formulas on jets, and the chain rule supplies the derivatives that
Newton's method needs:

    ∇g(f) = g′·∇f,    ∇²g(f) = g′·∇²f + g″·∇f·∇fᵀ.

A jet in no variables is a plain value, so the same formulas serve a family that has no derivatives
in closed form.

Reference: Griewank and Walther (2008), Evaluating Derivatives.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np

from estimators.basics.arrays import Array, Mask, Real, row_dot, row_sum


@cache
def _layout(length: int) -> tuple[slice, ...]:
    """Return the slices of `length` parts that hold the gradient and each row of the triangle."""
    # A jet in `size` variables has (size + 1)(size + 2)/2 parts.
    size = (math.isqrt(8 * length + 1) - 3) // 2
    stops = np.cumsum([1, size, *range(size, 0, -1)]).tolist()
    return tuple(map(slice, stops, stops[1:]))


@dataclass(slots=True)
class Jet:
    """A value with its gradient and Hessian.

    `parts` stacks the value, the gradient and the Hessian's upper triangle along its first axis. In
    two variables they are f, f₁, f₂, f₁₁, f₁₂, f₂₂. Indexing a jet selects along its last axis.
    """

    parts: Array

    @classmethod
    def of(cls, *parts: Real) -> Self:
        """Build a jet from its parts in order, which are broadcast to one shape."""
        stacked = np.empty((len(parts), *np.broadcast(*parts).shape))
        for index, part in enumerate(parts):
            stacked[index] = part
        return cls(stacked)

    @classmethod
    def assembled(cls, value: Array, gradient: Array, hessian: Array) -> Self:
        """Build a jet from a value, a gradient and a full Hessian."""
        triangle = (row[index:] for index, row in enumerate(hessian))
        return cls(np.concatenate([value[None], gradient, *triangle]))

    @classmethod
    def variables(cls, point: Array) -> list[Self]:
        """Return each coordinate of `point` as a jet in all the coordinates."""
        size = len(point)
        parts = np.zeros((size, (size + 1) * (size + 2) // 2, *point.shape[1:]))
        for index, value in enumerate(point):
            parts[index, 0], parts[index, 1 + index] = value, 1
        return [cls(each) for each in parts]

    @property
    def value(self) -> Array:
        value: Array = self.parts[0]
        return value

    @property
    def gradient(self) -> Array:
        return self.parts[_layout(len(self.parts))[0]]

    @property
    def triangle(self) -> list[Array]:
        """The rows of the Hessian from the diagonal on, as views that can be changed in place."""
        return [self.parts[row] for row in _layout(len(self.parts))[1:]]

    @property
    def hessian(self) -> Array:
        full = np.empty((len(self.gradient), *self.gradient.shape))
        for index, row in enumerate(self.triangle):
            full[index, index:] = full[index:, index] = row
        return full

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
        # The product rule gives (fg)ᵢⱼ = fᵢⱼ·g + gᵢⱼ·f + fᵢ·gⱼ + fⱼ·gᵢ.
        result = Jet(self.parts * other.value + other.parts * self.value)
        other_gradient = other.gradient
        result.parts[0] = self.value * other.value
        for index, (row, first, rest) in enumerate(self._gradient_pairs(result)):
            row += first * other_gradient[index:] + rest * other_gradient[index]
        return result

    def where(self, kept: Mask, other: "Jet") -> "Jet":
        """Return this jet where `kept` is true, and `other` elsewhere."""
        return Jet(np.where(kept, self.parts, other.parts))

    def chain(self, value: Real, slope: Real, curvature: Real) -> "Jet":
        """Return the jet of g(self), given g, g′ and g″ at this jet's value."""
        result = Jet(self.parts * slope)
        result.parts[0] = value
        for row, first, rest in self._gradient_pairs(result):
            row += (curvature * first) * rest
        return result

    def chain_sum(self, value: Array, slope: Array, curvature: Real) -> "Jet":
        """Return the sum of `chain` along the last axis, without building a jet for each term."""
        result = Jet(row_dot(self.parts, slope))
        result.parts[0] = row_sum(value)
        for row, first, rest in self._gradient_pairs(result):
            row += row_dot(rest, curvature * first)
        return result

    def _gradient_pairs(self, result: "Jet") -> Iterator[tuple[Array, Array, Array]]:
        """Yield each row i of the result's triangle, with this jet's fᵢ and its fⱼ for j ≥ i."""
        gradient = self.gradient
        return ((row, gradient[i], gradient[i:]) for i, row in enumerate(result.triangle))

    def dot(self, weights: Array) -> "Jet":
        """Return the weighted sum along the last axis."""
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
        """Return ln(1 + exp(self))."""
        value = np.logaddexp(0, self.value)
        slope = np.exp(self.value - value)
        return self.chain(value, slope, slope * np.exp(-value))

    def at(self, *inner: "Jet") -> "Jet":
        """Change variables by the chain rule.

        `inner` gives each of this jet's variables as a jet in the new variables.
        """
        result = Jet(combination(self.gradient, [each.parts for each in inner]))
        result.parts[0] = self.value
        slopes = [each.gradient for each in inner]
        for hessian_row, inner_gradient in zip(self.hessian, slopes, strict=True):
            along = combination(hessian_row, slopes)
            for index, row in enumerate(result.triangle):
                row += along[index] * inner_gradient[index:]
        return result


def combination(weights: Any, terms: Any) -> Array:
    """Return Σ weight·term over the first axis.

    The terms are added in order, so the rounding does not depend on the shape of the other axes.
    """
    total: Array = weights[0] * terms[0]
    for weight, term in zip(weights[1:], terms[1:], strict=True):
        total += weight * term
    return total
