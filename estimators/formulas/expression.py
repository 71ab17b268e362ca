"""Symbolic expressions, in a normal form in which like terms and like factors combine.

There are four kinds:

    Symbol      x, or a parameter
    Sum         c + Σ wᵢ·tᵢ, with numbers c and wᵢ. A number is a sum with no terms.
    Product     Π bᵢ^kᵢ, with whole numbers kᵢ. Any other power is written exp(k·ln b).
    Applied     a function of other expressions

So 1 − (1 − u) is u, and u·v/u is v, before anything is rounded. Terms and factors are kept in the
order of their digests, which is the same in every process, and so is the rounding.
"""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np

from estimators.basics.arrays import Real

Result = TypeVar("Result")
Operand: TypeAlias = "Expression | float"


class Expression:
    """The base class of expressions. Two are equal if they have the same structure."""

    def __init__(self, arguments: Sequence["Expression"], *details: object) -> None:
        self.arguments = tuple(arguments)
        described = repr((type(self).__name__, details, [each.digest for each in arguments]))
        self.digest: bytes = hashlib.sha256(described.encode()).digest()[:16]
        self.symbols: frozenset[str] = frozenset().union(*(each.symbols for each in arguments))

    def rebuilt(self, arguments: Sequence["Expression"]) -> "Expression":
        """Return the same operation on other arguments."""
        return self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Expression) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __add__(self, other: Operand) -> "Expression":
        return total([self, other])

    def __sub__(self, other: Operand) -> "Expression":
        return weighted_total([(1, self), (-1, other)])

    def __rsub__(self, other: Operand) -> "Expression":
        return weighted_total([(1, other), (-1, self)])

    def __neg__(self) -> "Expression":
        return weighted_total([(-1, self)])

    def __mul__(self, other: Operand) -> "Expression":
        return product([(self, 1), (other, 1)])

    def __truediv__(self, other: Operand) -> "Expression":
        return product([(self, 1), (other, -1)])

    def __rtruediv__(self, other: Operand) -> "Expression":
        return product([(other, 1), (self, -1)])

    def __pow__(self, exponent: int) -> "Expression":
        return product([(self, exponent)])

    __radd__, __rmul__ = __add__, __mul__


class Symbol(Expression):
    def __init__(self, name: str) -> None:
        super().__init__((), name)
        self.name, self.symbols = name, frozenset([name])


class Sum(Expression):
    """`constant` + Σ weight·term. Build one with `total` or `weighted_total`."""

    def __init__(self, constant: float, terms: dict[Expression, float]) -> None:
        self.constant = float(constant) + 0.0  # This turns −0 into 0.
        self.terms = {term: float(terms[term]) for term in _in_order(terms)}
        super().__init__(list(self.terms), self.constant, *self.terms.values())

    def rebuilt(self, arguments: Sequence[Expression]) -> Expression:
        weighted = zip(self.terms.values(), arguments, strict=True)
        return weighted_total([(1, self.constant), *weighted])


class Product(Expression):
    """Π base^exponent. Build one with `product`."""

    def __init__(self, factors: dict[Expression, int]) -> None:
        self.factors = {base: factors[base] for base in _in_order(factors)}
        super().__init__(list(self.factors), *self.factors.values())

    def rebuilt(self, arguments: Sequence[Expression]) -> Expression:
        return product(zip(arguments, self.factors.values(), strict=True))


@dataclass(frozen=True, eq=False)
class Function:
    """A function that expressions can apply, with all that the algebra knows of it."""

    name: str
    compute: Callable[..., Real]
    # Given the result and then the arguments, this returns the derivative by each argument, or
    # None for one that has no closed form.
    slopes: Callable[..., Sequence["Operand | None"]]
    limits: tuple[float, float] = (-np.inf, np.inf)  # Its values lie between these.
    is_rising: bool = False  # Whether it rises with every argument.

    def __call__(self, *operands: Operand) -> Expression:
        arguments = [expression(each) for each in operands]
        if any(each.symbols for each in arguments):
            return Applied(self, arguments)
        with np.errstate(all="ignore"):
            return number(self.compute(*(np.float64(terms_of(x)[0]) for x in arguments)))


class Applied(Expression):
    def __init__(self, function: Function, arguments: Sequence[Expression]) -> None:
        super().__init__(arguments, function.name)
        self.function = function

    def rebuilt(self, arguments: Sequence[Expression]) -> Expression:
        return self.function(*arguments)


def _in_order(expressions: Iterable[Expression]) -> list[Expression]:
    return sorted(expressions, key=lambda each: each.digest)


def number(value: float) -> Expression:
    return Sum(value, {})


ZERO, ONE = number(0), number(1)


def expression(operand: Operand) -> Expression:
    return operand if isinstance(operand, Expression) else number(operand)


def function_of(node: Expression) -> Function | None:
    """Return the function that an expression applies last, if it is of that kind."""
    return node.function if isinstance(node, Applied) else None


def terms_of(node: Expression) -> tuple[float, dict[Expression, float]]:
    """View any expression as a sum. Return its constant, and the weight of each term."""
    return (node.constant, node.terms) if isinstance(node, Sum) else (0.0, {node: 1.0})


def factors_of(node: Expression) -> tuple[float, dict[Expression, int]]:
    """View any expression as a product. Return its coefficient, and the exponent of each base."""
    constant, terms = terms_of(node)
    if not terms:
        return constant, {}
    if constant or len(terms) > 1:
        return 1.0, {node: 1}
    ((term, weight),) = terms.items()
    return weight, term.factors if isinstance(term, Product) else {term: 1}


def total(operands: Iterable[Operand]) -> Expression:
    return weighted_total((1, each) for each in operands)


def weighted_total(pairs: Iterable[tuple[float, Operand]]) -> Expression:
    """Return Σ weight·operand, for pairs (weight, operand)."""
    constant, terms = 0.0, dict[Expression, float]()
    for weight, operand in pairs:
        own_constant, own_terms = terms_of(expression(operand))
        constant += weight * own_constant if own_constant else 0
        for term, own_weight in own_terms.items():
            terms[term] = terms.get(term, 0) + weight * own_weight
    terms = {term: weight for term, weight in terms.items() if weight}
    if not constant and list(terms.values()) == [1]:
        return next(iter(terms))
    return Sum(constant, terms)


@np.errstate(all="ignore")
def product(pairs: Iterable[tuple[Operand, int]]) -> Expression:
    """Return Π operand^exponent, for pairs (operand, exponent)."""
    coefficient, factors = np.float64(1), dict[Expression, int]()
    for operand, exponent in pairs:
        own_coefficient, own_factors = factors_of(expression(operand))
        coefficient *= np.float64(own_coefficient) ** exponent
        for base, own_exponent in own_factors.items():
            factors[base] = factors.get(base, 0) + exponent * own_exponent
    factors = {base: exponent for base, exponent in factors.items() if exponent}
    if not factors or not coefficient:
        return number(coefficient)
    whole = next(iter(factors)) if list(factors.values()) == [1] else Product(factors)
    return weighted_total([(float(coefficient), whole)])


def parts_of(*roots: Expression) -> Iterator[Expression]:
    """Yield every distinct part of the expressions, each after its own arguments."""
    seen: set[Expression] = set()
    pending = [(root, False) for root in reversed(roots)]
    while pending:
        node, has_arguments = pending.pop()
        if has_arguments:
            yield node
        elif node not in seen:
            seen.add(node)
            pending += [(node, True), *((each, False) for each in reversed(node.arguments))]


def size_of(root: Expression) -> int:
    """Return the number of distinct parts, which tells what an expression costs to compute."""
    return sum(1 for _ in parts_of(root))


def bottom_up(root: Expression, rule: Callable[[Any, list[Result]], Result]) -> Result:
    """Apply a rule to each part and the results for its arguments. Return the root's result."""
    results: dict[Expression, Result] = {}
    for node in parts_of(root):
        results[node] = rule(node, [results[each] for each in node.arguments])
    return results[root]
