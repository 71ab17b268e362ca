"""The derivative of an expression, by the chain rule, and bounds on its values."""

from collections.abc import Mapping
from functools import reduce
from itertools import product as every_pair

import numpy as np

from estimators.formulas import functions
from estimators.formulas.expression import (
    ONE,
    ZERO,
    Applied,
    Expression,
    Product,
    Sum,
    Symbol,
    bottom_up,
    parts_of,
    total,
    weighted_total,
)

Bounds = tuple[float, float]


class NoClosedForm(Exception):
    """An expression cannot be formed, as for the derivative of gammainc(a, x) by a."""


def derivative(root: Expression, symbol: Symbol, *, by_logarithm: bool = False) -> Expression:
    """Return the derivative by a symbol, or by its logarithm. Raise NoClosedForm if it has none."""
    own_slope = symbol if by_logarithm else ONE

    def rule(node: Expression, inner: list[Expression]) -> Expression:
        if all(each == ZERO for each in inner):
            return own_slope if node == symbol else ZERO
        if isinstance(node, Sum):
            return weighted_total(zip(node.terms.values(), inner, strict=True))
        if isinstance(node, Product):  # The derivative of Π bᵏ is Π bᵏ times Σ k·b′/b.
            pairs = zip(node.factors.items(), inner, strict=True)
            return weighted_total((k, node / base * slope) for (base, k), slope in pairs)
        assert isinstance(node, Applied)
        if node.function is functions.where:
            return functions.where(node.arguments[0], *inner[1:])
        terms = []
        for outer, slope in zip(node.function.slopes(node, *node.arguments), inner, strict=True):
            if slope == ZERO:
                continue
            if outer is None:
                raise NoClosedForm(node.function.name)
            terms.append(slope * outer)
        return total(terms)

    return bottom_up(root, rule)


class Signs:
    """What is known of the signs of expressions, by interval arithmetic.

    `known` gives bounds on the symbols, and on any other expression such as x − threshold.
    """

    def __init__(self, known: Mapping[Expression, Bounds]) -> None:
        self._bounds = dict(known)

    def of(self, root: Expression) -> int:
        """Return 1 if the expression is never negative, −1 if never positive, and else 0."""
        if root not in self._bounds:
            for node in parts_of(root):
                if node not in self._bounds:
                    self._bounds[node] = _bounds(node, [self._bounds[x] for x in node.arguments])
        low, high = self._bounds[root]
        return 1 if low >= 0 else -1 if high <= 0 else 0


@np.errstate(all="ignore")
def _bounds(node: Expression, inner: list[Bounds]) -> Bounds:
    """Return bounds on an expression, given those on its arguments. An unknown one can be NaN."""
    if isinstance(node, Sum):
        terms = [_times(each, (w, w)) for each, w in zip(inner, node.terms.values(), strict=True)]
        low, high = np.sum([(node.constant, node.constant), *terms], axis=0)
        return low, high
    if isinstance(node, Product):
        return reduce(_times, map(_raised, inner, node.factors.values()))
    if not isinstance(node, Applied):
        return -np.inf, np.inf
    if node.function is functions.where:
        return np.min(inner[1:]), np.max(inner[1:])
    if node.function is functions.gamma and inner[0][0] >= 0:
        return 0, np.inf
    low, high = node.function.limits
    if not node.function.is_rising:
        return low, high
    least, greatest = node.function.compute(*np.array(inner, dtype=float))
    return np.fmax(least, low), np.fmin(greatest, high)


def _times(first: Bounds, second: Bounds) -> Bounds:
    corners = [a * b if a and b else 0.0 for a, b in every_pair(first, second)]  # 0·∞ is 0 here.
    return np.min(corners), np.max(corners)


def _raised(bounds: Bounds, exponent: int) -> Bounds:
    low, high = bounds
    if exponent == 1:
        return bounds
    if not (low >= 0 or high <= 0):
        return (-np.inf if exponent % 2 else 0), np.inf
    sizes = np.abs([low, high], dtype=float) ** float(exponent)
    if high <= 0 and exponent % 2:
        return -sizes.max(), -sizes.min()
    return sizes.min(), sizes.max()
