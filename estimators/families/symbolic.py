"""A family whose formulas are known as expressions, and not only by their values.

From F alone come ln F, ln S and ln f, each in a form that keeps its digits in both tails, and their
exact derivatives by the parameters. A family in a study file is one of these. So is the twin that
`symbolic_twin` makes of a user's Python family, for fitting.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from estimators.basics.arrays import Array, Real
from estimators.families.base import OUTSIDE, Family, within_support
from estimators.families.ranges import POSITIVE
from estimators.families.units import typical_members
from estimators.formulas import functions
from estimators.formulas.calculus import Bounds, NoClosedForm, Signs, derivative
from estimators.formulas.expression import ZERO, Expression, Symbol, number, size_of
from estimators.formulas.forms import Forms, LogFunction
from estimators.formulas.program import Program
from estimators.formulas.tails import Tail
from estimators.formulas.tracing import trace

# With the support stretched onto the line, a tail is tried at these two distances from 0.
_IN_TAIL = np.array([[4.0], [30.0]])
# Forms are compared at these places. They are dense near 0, since a tail can die out very fast.
_LADDER = np.sinh(np.linspace(-5.5, 5.5, 221))[:, None]
_MOST_PARTS = 250  # The second derivatives of a larger expression cost more than differences.
_SAME_FUNCTION = 1e-7  # A twin must match the user's own functions this closely.
_CANCELLED = -40  # No ln S below this can have come from 1 − F.


class SymbolicFamily(Family):
    """A family that is defined by tracing its F and, if that is given, its density.

    Both are functions of x and the parameters. They are traced on first use.
    """

    def __init__(
        self,
        name: str,
        ranges: Mapping[str, Any],
        support: tuple[Any, Any],
        *,
        cdf: Callable[..., Any],
        pdf: Callable[..., Any] | None,
    ) -> None:
        self.name, self.parameters, self.support = name, ranges, support
        self._cdf, self._pdf = cdf, pdf

    @property
    def is_built_in(self) -> bool:
        return False

    def log_pdf(self, x: Any, *parameters: Any, **_: Any) -> Real:
        return self._value("log_pdf", x, parameters)

    def log_sf(self, x: Any, *parameters: Any, **_: Any) -> Real:
        return self._value("log_sf", x, parameters)

    def log_cdf(self, x: Any, *parameters: Any, **_: Any) -> Real:
        return self._value("log_cdf", x, parameters)

    def _value(self, function: LogFunction, x: Real, parameters: tuple[Real, ...]) -> Real:
        (value,) = self._programs[function](x, *parameters)
        shape = np.broadcast(x, *parameters).shape
        return value if np.shape(value) == shape else value + np.zeros(shape)

    @cached_property
    def _programs(self) -> dict[LogFunction, Program]:
        return {name: Program([each], self._symbols) for name, each in self.expressions.items()}

    @cached_property
    def jet_programs(self) -> dict[LogFunction, Program] | None:
        """For each function, a program of the parts of its jet in the parameters, if it has one."""
        if any(size_of(each) > _MOST_PARTS for each in self.expressions.values()):
            return None
        with suppress(NoClosedForm):
            return {name: self._jet_program(name) for name in self.expressions}
        return None

    def is_on_log_scale(self, parameter: str) -> bool:
        """Tell whether the jets are in the parameter's logarithm, where 1/θ² cannot overflow."""
        return self.ranges[parameter] == POSITIVE and parameter not in self.support

    def _jet_program(self, function: LogFunction) -> Program:
        value, (x, *parameters) = self.expressions[function], self._symbols
        for side, end in enumerate(self.support):
            if isinstance(end, str):  # Observations can lie beyond an end that moves.
                is_inside = functions.less(*((x, Symbol(end)) if side else (Symbol(end), x)))
                value = functions.where(is_inside, value, OUTSIDE[function][side])

        def slope(of: Expression, by: Symbol) -> Expression:
            return derivative(of, by, by_logarithm=self.is_on_log_scale(by.name))

        gradient = {each: slope(value, each) for each in parameters}
        pairs = combinations_with_replacement(parameters, 2)
        hessian = [slope(gradient[first], second) for first, second in pairs]
        return Program([value, *gradient.values(), *hessian], self._symbols)

    @cached_property
    def keeps_upper_tail(self) -> bool:
        """Whether S is computed without the cancellation of 1 − F."""
        log_sf = self._on_ladder(self.expressions["log_sf"])
        return bool((np.isfinite(log_sf) & (log_sf < _CANCELLED)).any())

    @cached_property
    @np.errstate(all="ignore")
    def expressions(self) -> dict[LogFunction, Expression]:
        """The expressions for ln f, ln S and ln F. Raise NoClosedForm if there are none."""
        forms = Forms(
            x=self._symbols[0],
            lower=self._tail(side=0),
            upper=self._tail(side=1),
            signs=Signs(self._known_bounds()),
            on_ladder=cache(self._on_ladder),
        )
        pdf = trace(self._pdf, *self._symbols) if self._pdf else None
        return forms.logarithms(trace(self._cdf, *self._symbols), pdf)

    @cached_property
    def _symbols(self) -> list[Symbol]:
        """The symbols of x and the parameters. No parameter can have the first one's name."""
        return [Symbol("(x)"), *map(Symbol, self.ranges)]

    def _end(self, side: int) -> Expression | None:
        """Return the lower (0) or upper (1) end of the support, or None if it is infinite."""
        end = self.support[side]
        return Symbol(end) if isinstance(end, str) else number(end) if np.isfinite(end) else None

    def _tail(self, side: int) -> Tail:
        members = typical_members(self)
        x = self.support_at(members).from_line(_IN_TAIL if side else -_IN_TAIL)
        return Tail(self._symbols, np.broadcast_arrays(x, *members), self._end(side) or ZERO)

    def _known_bounds(self) -> dict[Expression, Bounds]:
        x, *parameters = self._symbols
        known: dict[Expression, Bounds] = {x: self.widest_support}
        known.update(zip(parameters, self.ranges.values(), strict=True))
        for side, sign in ((0, 1), (1, -1)):
            if (end := self._end(side)) and end.symbols:
                known |= {sign * (x - end): (0, np.inf), sign * (end - x): (-np.inf, 0)}
        return known

    def _on_ladder(self, expression: Expression) -> Array:
        """Evaluate an expression from one tail to the other, at typical members."""
        members = typical_members(self)
        inputs = np.broadcast_arrays(self.support_at(members).from_line(_LADDER), *members)
        return np.broadcast_to(Program([expression], self._symbols)(*inputs)[0], inputs[0].shape)


@cache
@np.errstate(all="ignore")
def symbolic_twin(family: Family) -> SymbolicFamily | None:
    """Return a user's family as expressions, or None if its functions cannot be traced."""
    if isinstance(family, SymbolicFamily):
        return family
    if family.is_built_in or family.exact_law:
        return None

    def cdf(*arguments: Any) -> Any:
        if family.defines("log_sf"):
            return 1 - np.exp(family.log_sf(*arguments))
        return family.cdf(*arguments)

    def pdf(*arguments: Any) -> Any:
        if family.defines("log_pdf"):
            return np.exp(family.log_pdf(*arguments))
        return family.pdf(*arguments)

    twin = SymbolicFamily(family.name, family.ranges, family.support, cdf=cdf, pdf=pdf)
    with suppress(NoClosedForm, RecursionError):
        return twin if _is_same(family, twin) else None
    return None


def _is_same(family: Family, twin: Family) -> bool:
    """Tell whether a trace gives what the functions give on arrays, which they need not do."""
    members = typical_members(family)
    x = family.quantile(np.array([[0.001], [0.02], [0.1], [0.3], [0.6], [0.95]]), *members)
    n_compared = 0
    for function in ("log_pdf", "log_sf"):
        own, traced = (within_support(each, function, x, members) for each in (family, twin))
        is_known = np.isfinite(own) & (own > _CANCELLED / 4)
        if not np.allclose(traced[is_known], own[is_known], _SAME_FUNCTION, _SAME_FUNCTION):
            return False
        n_compared += int(is_known.sum())
    return bool(n_compared)
