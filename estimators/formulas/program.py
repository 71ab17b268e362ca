"""Evaluate expressions on arrays, computing each shared part once.

The expressions are laid out as a list of NumPy calls. In a sum or a product, the parts that do not
involve the data are combined first, since they have one value for each sample and not for each
observation. Every call works element by element, so a value has the same bits in any batch.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from estimators.basics.arrays import Real
from estimators.formulas.expression import (
    Applied,
    Expression,
    Product,
    Sum,
    Symbol,
    bottom_up,
    factors_of,
    parts_of,
    product,
    total,
)


class _Call(NamedTuple):
    """A function, and the slots that hold its arguments."""

    function: Callable[..., Real]
    slots: tuple[int, ...]


class Program:
    """Some expressions as a function of their symbols, of which the first stands for the data."""

    def __init__(self, outputs: Sequence[Expression], symbols: Sequence[Symbol]) -> None:
        self._inputs = len(symbols)
        # Each input, number and call has a slot. Only those of the numbers start with a value.
        self._start: list[Real] = [None] * len(symbols)
        self._has_data = [index == 0 for index in range(len(symbols))]
        self._numbers: dict[float, int] = {}
        self._calls: dict[_Call, int] = {}
        slots: dict[Expression, int] = {symbol: index for index, symbol in enumerate(symbols)}
        outputs = [_collected(each, symbols[0]) for each in outputs]
        for node in parts_of(*outputs):
            if not isinstance(node, Symbol):
                slots[node] = self._laid_out(node, [slots[each] for each in node.arguments])
        self._outputs = [slots[each] for each in outputs]
        # An array is dropped after its last use, so that those in use stay in the cache.
        last_use = {slot: result for call, result in self._calls.items() for slot in call.slots}
        self._spent = {
            result: [x for x in call.slots if last_use[x] == result and x not in self._outputs]
            for call, result in self._calls.items()
        }
        # For the same reason, a call writes its result over such an array where it can.
        self._spare: dict[int, int | None] = dict.fromkeys(self._calls.values())
        for call, result in self._calls.items():
            spares = [x for x in self._spent[result] if x >= self._inputs and self._has_data[x]]
            if spares and isinstance(call.function, np.ufunc):
                self._spare[result] = spares[0]

    @np.errstate(all="ignore")
    def __call__(self, *inputs: Real) -> list[Real]:
        """Return the value of each expression. One that lacks some symbol has a smaller shape."""
        values = self._start.copy()
        values[: self._inputs] = (np.asarray(each, dtype=float) for each in inputs)
        shape = np.broadcast(*values[: self._inputs]).shape
        for (function, slots), result in self._calls.items():
            arguments, spare = [values[each] for each in slots], self._spare[result]
            if spare is not None and shape and values[spare].shape == shape:
                values[result] = function(*arguments, out=values[spare])
            else:
                values[result] = function(*arguments)
            for slot in self._spent[result]:
                values[slot] = None
        return [values[each] for each in self._outputs]

    def _laid_out(self, node: Expression, arguments: list[int]) -> int:
        """Add the calls that compute an expression from its arguments, and return its slot."""
        if isinstance(node, Applied):
            return self._call(node.function.compute, *arguments)
        if isinstance(node, Product):
            powers = map(self._power, arguments, node.factors.values())
            return self._product(powers)
        assert isinstance(node, Sum)
        terms = sorted(
            zip(arguments, node.terms.values(), strict=True),
            key=lambda term: (self._has_data[term[0]], term[1] < 0),
        )
        result = self._number(node.constant) if node.constant or not terms else None
        for slot, weight in terms:
            if result is None:
                result = self._scaled(slot, weight)
            else:
                combine = np.add if weight > 0 else np.subtract
                result = self._call(combine, result, self._scaled(slot, abs(weight)))
        assert result is not None
        return result

    def _scaled(self, slot: int, weight: float) -> int:
        return slot if weight == 1 else self._call(np.multiply, self._number(weight), slot)

    def _power(self, slot: int, exponent: int) -> int:
        """Lay out a whole power by repeated squaring, which is several times faster than pow."""
        if exponent < 0:
            return self._power(self._call(np.reciprocal, slot), -exponent)
        if exponent == 1:
            return slot
        even = self._call(np.square, self._power(slot, exponent // 2))
        return self._call(np.multiply, even, slot) if exponent % 2 else even

    def _product(self, slots: Iterable[int]) -> int:
        """Multiply the factors without data, then those with, and then the two results."""
        ordered = sorted(slots)
        groups = [[x for x in ordered if self._has_data[x] == kind] for kind in (False, True)]

        def times(left: int, right: int) -> int:
            return self._call(np.multiply, left, right)

        return reduce(times, [reduce(times, group) for group in groups if group])

    def _number(self, value: float) -> int:
        if value not in self._numbers:
            self._numbers[value] = self._new_slot(np.float64(value), has_data=False)
        return self._numbers[value]

    def _call(self, function: Callable[..., Real], *slots: int) -> int:
        if (call := _Call(function, slots)) not in self._calls:
            self._calls[call] = self._new_slot(None, any(self._has_data[x] for x in slots))
        return self._calls[call]

    def _new_slot(self, value: Real, has_data: bool) -> int:
        self._start.append(value)
        self._has_data.append(has_data)
        return len(self._start) - 1


def _collected(root: Expression, data: Symbol) -> Expression:
    """Turn a·u + b·u into (a + b)·u throughout, where u involves the data and a and b do not."""

    def rule(old: Expression, arguments: list[Expression]) -> Expression:
        node = old.rebuilt(arguments)
        if not isinstance(node, Sum):
            return node
        multipliers: dict[Expression, list[Expression]] = {}
        for term, weight in node.terms.items():
            factors = factors_of(term)[1].items()
            shared = product((base, k) for base, k in factors if data.name in base.symbols)
            multipliers.setdefault(shared, []).append(weight * term / shared)
        return total([node.constant, *(u * total(each) for u, each in multipliers.items())])

    return bottom_up(root, rule)
