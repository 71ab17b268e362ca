"""Write an expression as its limit in a tail, plus a remainder that keeps its digits there.

If F = 1 + d far to the right, then 1 − F is −d, with no cancellation. The split is made part by
part, with exact identities for a limit c and a remainder d:

    exp(c + d) = exp(c) + exp(c)·expm1(d)        (c + d)·(c′ + d′) = c·c′ + c·d′ + d·(c′ + d′)
    ln(c + d)  = ln(c) + log1p(d/c)              1/(c + d) = 1/c − d/(c·(c + d))

A part that vanishes or diverges has c = 0, and is its own remainder. Whether a remainder vanishes
is found by trying it. A wrong answer to that can cost digits, but the identities still hold.

The rules are those of Kahan and Fateman (1999), Symbolic computation of divided differences.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimators.basics.arrays import Array
from estimators.formulas import functions as f
from estimators.formulas.expression import (
    ONE,
    ZERO,
    Applied,
    Expression,
    Product,
    Sum,
    Symbol,
    factors_of,
    function_of,
    parts_of,
    product,
    terms_of,
    total,
    weighted_total,
)
from estimators.formulas.program import Program

# Limits cancel exactly if their sum is below this share of their sizes at every trial.
_ROUNDING = 1e-13


class Split(NamedTuple):
    """An expression as limit + remainder. The limit does not involve x."""

    limit: Expression
    remainder: Expression


class Tail:
    """One end of the support of x, which is the first of `symbols`.

    `trials` has values for each symbol. Those of x have the shape (2, trial): a point in the tail,
    and one much further out. `end` is the end itself, or ZERO if that is infinite.
    """

    def __init__(self, symbols: Sequence[Symbol], trials: Sequence[Array], end: Expression) -> None:
        self._symbols, self._trials, self._x = symbols, trials, symbols[0]
        self._known: dict[Expression, Split] = {self._x: Split(end, self._x - end)}

    def accurate(self, node: Expression) -> Expression:
        """Return the expression as limit + remainder, from which a constant cancels exactly."""
        return total(self.split(node))

    def accurate_within(self, node: Expression) -> Expression:
        """Return the expression with its parts in forms that are accurate in this tail."""
        limit, remainder = self.split(node)
        return remainder if limit == ZERO else node

    def split(self, node: Expression) -> Split:
        if node not in self._known:
            self._known[node] = self._split(node)
        return self._known[node]

    def _split(self, node: Expression) -> Split:
        if self._x.name not in node.symbols:
            return Split(node, ZERO)
        if isinstance(node, Sum):
            pairs = [(weight, self.split(term)) for term, weight in node.terms.items()]
            limits = [ONE * node.constant, *(each.limit * weight for weight, each in pairs)]
            remainder = weighted_total((weight, each.remainder) for weight, each in pairs)
            return Split(ZERO if self._cancel(limits) else total(limits), remainder)
        if isinstance(node, Product):
            return self._split_product(node)
        assert isinstance(node, Applied)
        if node.function is f.where:
            return self._split_branches(*node.arguments)
        return self._split_function(node)

    def _split_product(self, node: Product) -> Split:
        whole = product((self.accurate_within(base), k) for base, k in node.factors.items())
        # In u/(a + u), both factors diverge. With a + u written as u·(1 + a/u), the u cancels.
        balanced = product((self._led(base), k) for base, k in node.factors.items())
        coefficient, factors = factors_of(balanced)
        if not all(self.settles(base) for base in factors):
            return Split(ZERO, whole)
        limit, remainder = ONE * coefficient, ZERO
        for base, exponent in factors.items():
            (c, d), value = self.split(base), self.accurate_within(base)
            if exponent < 0:
                c, d, value = 1 / c, -d / (c * value), 1 / value
            for _ in range(abs(exponent)):
                limit, remainder = limit * c, limit * d + remainder * value
        return Split(limit, remainder)

    def _led(self, node: Expression) -> Expression:
        """Take the leading term out of a sum that diverges."""
        constant, terms = terms_of(node)
        if not isinstance(node, Sum) or not self._diverges(node):
            return node
        leading = max(terms, key=lambda term: np.median(np.abs(self._values(term)[1])))
        ratios = [(weight, term / leading) for term, weight in terms.items()]
        return leading * weighted_total([(constant, 1 / leading), *ratios])

    def _split_branches(self, test: Expression, *branches: Expression) -> Split:
        """Take the limit of the branch that holds in the tail."""
        if self._x.name not in test.symbols:
            splits = [self.split(each) for each in branches]
            return Split(*(f.where(test, *pair) for pair in zip(*splits, strict=True)))
        # The other branch need not even be defined in this tail, so it stays as it is.
        held = 0 if np.median(self._values(test)[1]) else 1
        limit, remainder = self.split(branches[held])
        parts = [remainder if at == held else each - limit for at, each in enumerate(branches)]
        return Split(limit, f.where(test, *parts))

    def _split_function(self, node: Applied) -> Split:
        function, last = node.function, node.arguments[-1]
        if function is f.less:
            limit = ONE * float(np.median(self._values(node)[1]) > 0)
            return Split(limit, node - limit)
        *shapes, u = (self.accurate_within(each) for each in node.arguments)
        c, d = self.split(last)
        if any(self._x.name in each.symbols for each in shapes):
            return Split(ZERO, function(*shapes, u))
        if self._vanishes(d):
            match function:
                case f.exp | f.expm1:
                    return Split(function(c), f.exp(c) * f.expm1(d))
                case f.log if (self._values(c) > 0).all():
                    is_one = self._cancel([c, -ONE])
                    return Split(ZERO, f.log1p(d)) if is_one else Split(f.log(c), f.log1p(d / c))
                case f.log1p if not self._cancel([c, ONE]):
                    return Split(f.log1p(c), f.log1p(d / (1 + c)))
                case f.log1p:
                    return Split(ZERO, f.log(d))
                case f.sin:
                    return _turned(f.sin(c), f.cos(c), d)
                case f.cos:
                    return _turned(f.cos(c), -f.sin(c), d)
                case f.normal_cdf if c == ZERO:
                    return Split(ONE / 2, f.erf(d / np.sqrt(2)) / 2)
                case f.betainc if self._cancel([c, -ONE]):
                    return Split(ONE, -f.betainc(*reversed(shapes), -d))
                case f.gammaincc if c == ZERO:
                    return Split(ONE, -f.gammainc(*shapes, d))
                case f.tan | f.atan if c != ZERO:
                    return _tangent(node, c, d)
        elif self._diverges(last):
            sign = float(np.sign(np.median(self._values(last)[1])))
            match function:
                case f.expm1 if sign < 0:
                    return Split(-ONE, f.exp(u))
                case f.normal_cdf if sign > 0:
                    return Split(ONE, -f.normal_cdf(-u))
                case f.erf:
                    return Split(ONE * sign, -2 * sign * f.normal_cdf(-sign * np.sqrt(2) * u))
                case f.atan:  # The remainder is the angle to the vertical, on either side of 0.
                    beyond = f.where(f.less(0, sign * u), 0, sign * np.pi)
                    return Split(ONE * (sign * np.pi / 2), -f.atan(1 / u) - beyond)
                case f.gammainc:
                    return Split(ONE, -f.gammaincc(*shapes, u))
        return Split(ZERO, function(*shapes, u))

    def _values(self, node: Expression) -> Array:
        (values,) = Program([node], self._symbols)(*self._trials)
        return np.broadcast_to(values, self._trials[0].shape)

    def _vanishes(self, node: Expression) -> bool:
        near, far = np.abs(self._values(node))
        return bool(np.mean(np.isfinite(far) & (far <= near / 2)) > 0.5)

    def _diverges(self, node: Expression) -> bool:
        near, far = np.abs(self._values(self.accurate_within(node)))
        return bool(np.mean((far > 1) & (far >= 2 * near)) > 0.5)

    def settles(self, node: Expression) -> bool:
        """Tell whether the expression has a finite limit other than 0."""
        limit, remainder = self.split(node)
        return limit != ZERO and self._vanishes(remainder)

    def _cancel(self, limits: Sequence[Expression]) -> bool:
        """Tell whether limits add up to 0 for all parameters, as (a − 1)/(1 − a) and 1 do."""
        if any(function_of(part) in f.STEPPED for part in parts_of(*limits)):
            return total(limits) == ZERO  # They may cancel in some pieces, and not in others.
        values = np.array([self._values(each) for each in limits])
        sizes = np.abs(values).sum(axis=0)
        is_known = np.isfinite(sizes) & (sizes > 0)
        is_zero = np.abs(values.sum(axis=0)) <= _ROUNDING * sizes
        return bool(is_known.any() and is_zero[is_known].all())


def _turned(value: Expression, slope: Expression, d: Expression) -> Split:
    """Split a sine or a cosine, given its value and slope at the limit of its argument."""
    # Floating point gives 6e-17 for the cosine of π/2.
    value, slope = (
        ZERO if not x.symbols and abs(terms_of(x)[0]) < _ROUNDING else x for x in (value, slope)
    )
    return Split(value, slope * f.sin(d) - 2 * value * f.sin(d / 2) ** 2)


def _tangent(node: Applied, c: Expression, d: Expression) -> Split:
    """Split a tangent or its inverse, by the formula for the tangent of a difference."""
    if node.function is f.tan:
        return Split(f.tan(c), f.sin(d) / (f.cos(c) * f.cos(c + d)))
    denominator = 1 + c * (c + d)
    return Split(
        f.atan(c), f.where(f.less(0, denominator), f.atan(d / denominator), node - f.atan(c))
    )
