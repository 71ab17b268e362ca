"""Take the logarithm of an expression without computing the expression itself.

A density or a tail probability underflows long before its logarithm does, and 1 − exp(−u) has no
digits left at u = 1e-16. So logarithms are moved inwards, and such differences are replaced:

    ln(a·b)          = ln a + ln b               1 − exp(u)         = −expm1(u)
    ln(exp(u))       = u                         ln(1 + u)          = log1p(u)
    ln(eᵃ + eᵇ)      = log_sum(a, b)             ln(1 − exp(−H))    = log_cdf(ln H)

A rule is used only where the signs that it needs are known. So a density that a formula makes
negative still has no logarithm.
"""

from functools import reduce

import numpy as np

from estimators.formulas import functions as f
from estimators.formulas.calculus import Signs
from estimators.formulas.expression import (
    Expression,
    Sum,
    bottom_up,
    factors_of,
    function_of,
    number,
    product,
    terms_of,
    total,
    weighted_total,
)


class Logarithms:
    """The rules above, for symbols whose signs are known."""

    def __init__(self, signs: Signs) -> None:
        self._sign = signs.of
        self._known: dict[Expression, Expression] = {}

    def rewritten(self, root: Expression) -> Expression:
        """Return the same function, with the rules applied to each of its parts."""

        def rule(old: Expression, arguments: list[Expression]) -> Expression:
            node = old.rebuilt(arguments)
            if function_of(node) is f.log:
                return self._log(arguments[0])
            if function_of(node) is f.log1p:
                return self._log(1 + arguments[0])
            return _without_ones(node)

        return bottom_up(root, rule)

    def of(self, root: Expression) -> Expression:
        """Return the logarithm of an expression."""
        return self.rewritten(f.log(root))

    def _log(self, node: Expression) -> Expression:
        if node not in self._known:
            self._known[node] = self._log_of_product(_in_branches(_without_ones(node)))
        return self._known[node]

    def _log_of_product(self, node: Expression) -> Expression:
        coefficient, factors = factors_of(node)
        # A sum with a constant is left whole, since 1 + u is best served by log1p(u).
        pairs = [(x if terms_of(x)[0] else _factored(x), k) for x, k in factors.items()]
        coefficient, factors = factors_of(product([(coefficient, 1), *pairs]))
        logs, unsigned = [f.log(abs(coefficient))], [(np.sign(coefficient), 1)]
        for base, exponent in factors.items():
            if sign := self._sign(base):
                logs.append(exponent * self._log_of_factor(base, sign))
            unsigned.append((sign or base, exponent))
        rest = product(unsigned)
        rest_sign, factors = factors_of(rest)
        if list(factors.values()) == [1]:
            return total([*logs, self._log_of_factor(next(iter(factors)), int(rest_sign))])
        return total([*logs, f.log(rest)])

    def _log_of_factor(self, base: Expression, sign: int) -> Expression:
        """Return ln(sign·base), for a base that is no product."""
        if isinstance(base, Sum):
            return self._log_of_sum(base * sign)
        *shapes, u = base.arguments or [base]
        match function_of(base):
            case f.exp if sign > 0:
                return u
            case f.expm1:  # For u > 0, eᵘ − 1 is eᵘ·(1 − e⁻ᵘ).
                log_cdf = f.log_cdf(self._log(u * sign))
                return u + log_cdf if sign > 0 else log_cdf
            case f.log_cdf if sign < 0:
                return f.log_log_cdf(u)
            case f.normal_cdf if sign > 0:
                return f.log_normal_cdf(u)
            case f.gamma if sign > 0 and self._sign(u) > 0:
                return f.lgamma(u)
            case f.gammainc if sign > 0:
                return f.log_gammainc(*shapes, self._log(u))
            case f.gammaincc if sign > 0:
                return f.log_gammaincc(*shapes, self._log(u))
            case f.where:
                test, first = shapes
                return f.where(test, self._log(first * sign), self._log(u * sign))
        return f.log(base * sign)

    def _log_of_sum(self, node: Expression) -> Expression:
        constant, weights = terms_of(node)
        terms = [term * weight for term, weight in weights.items()]
        can_underflow = any(function_of(x) is f.exp for each in terms for x in factors_of(each)[1])
        if can_underflow and constant >= 0 and all(self._sign(each) > 0 for each in terms):
            logs = [*([f.log(constant)] if constant else []), *map(self._log, terms)]
            return reduce(f.log_sum, logs)
        rest = total(map(_with_one_exponential, terms))
        return (
            f.log(constant) + f.log1p(rest / constant) if constant > 0 else f.log(constant + rest)
        )


def _with_one_exponential(node: Expression) -> Expression:
    """Join the factors of exp(u)·exp(v) or exp(u)·Φ(z), since one alone may overflow."""
    logs = {}
    for base, exponent in factors_of(node)[1].items():
        if function_of(base) is f.exp:
            logs[base**exponent] = exponent * base.arguments[0]
        elif function_of(base) is f.normal_cdf:
            logs[base**exponent] = exponent * f.log_normal_cdf(*base.arguments)
    if len(logs) < 2:
        return node
    return node * product((factor, -1) for factor in logs) * f.exp(total(logs.values()))


def _without_ones(node: Expression) -> Expression:
    """Turn exp(u) − 1 into expm1(u), expm1(u) + 1 into exp(u), and 1 − Φ(z) into Φ(−z)."""
    constant, terms = terms_of(node)
    for term, weight in terms.items() if constant else ():
        function, arguments = function_of(term), term.arguments
        if function is f.exp and weight == -constant:
            joined = -f.expm1(*arguments)
        elif function is f.expm1 and weight == constant:
            joined = f.exp(*arguments)
        elif function is f.normal_cdf and weight == -constant:
            joined = f.normal_cdf(-arguments[0])
        elif function is f.gammainc and weight == -constant:
            joined = f.gammaincc(*arguments)
        else:
            continue
        return weighted_total([(1, node), (-weight, term), (-1, constant), (constant, joined)])
    return node


def _in_branches(node: Expression) -> Expression:
    """Move a sum into the branches of `where`, if all its terms branch on the same test."""
    constant, terms = terms_of(node)
    tests = {term.arguments[0] if function_of(term) is f.where else None for term in terms}
    if len(tests) != 1 or (test := tests.pop()) is None:
        return node
    branches = (
        constant + weighted_total((weight, term.arguments[at]) for term, weight in terms.items())
        for at in (1, 2)
    )
    return f.where(test, *branches)


def _factored(node: Expression) -> Expression:
    """Put a sum over a common denominator, and take out the factors that its terms share."""
    if not isinstance(node, Sum) or not node.terms:
        return node
    terms = [
        product([(weight, 1), *((_factored(x), k) for x, k in factors_of(term)[1].items())])
        for term, weight in node.terms.items()
    ]
    exponents = [factors_of(each)[1] for each in terms] + ([{}] if node.constant else [])
    bases = {base for each in exponents for base in each}
    common = product((base, min(each.get(base, 0) for each in exponents)) for base in bases)
    return common * _without_ones(total(each / common for each in [*terms, number(node.constant)]))
