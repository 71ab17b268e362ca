"""What every family offers."""

from abc import ABC
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, ClassVar

import numpy as np

from estimators.basics.arrays import Array, Real
from estimators.basics.errors import InputError, choose
from estimators.families.inversion import inverted
from estimators.families.laws import ExactLaw
from estimators.families.quadrature import COARSE, LEVELS, expectation
from estimators.families.ranges import NAMED, POSITIVE, Range

Parameters = tuple[Real, ...]


def quantile_level(target: str) -> float | None:
    """0.1 for the target "q0.1", and None for a target that is not a quantile."""
    try:
        level = float(target[1:]) if target[:1] in ("q", "Q") else np.nan
    except ValueError:
        return None
    return level if 0 < level < 1 else None


class Family(ABC):
    """A distribution with one to six parameters, written as a paper prints it.

    Set `parameters`, and define `pdf` or `log_pdf`, and `cdf` or `log_sf`. Each takes x and then
    the parameters in order, as arrays that broadcast. That is enough to simulate the family, and
    to fit it by every method that optimises. For a location-scale family, subclass `Standard`.
    """

    name: str
    # Names with their ranges: "positive", "real", "unit" or (low, high). A tuple means positive.
    parameters: Any
    support: tuple[Any, Any] = (0, np.inf)  # an end can be the name of a parameter

    location: str | None = None  # the parameter that a scheme may solve for
    defaults: ClassVar[Mapping[str, float]] = {}  # for a study that leaves a parameter out
    stands_for: ClassVar[Mapping[str, str]] = {}  # other forms; unless `form` says so, reciprocals

    # Aids for the solver, which the built-in families give.
    exact_law: ExactLaw | None = None
    # (spread, *point) → the parameters, for data centred on 1, or on the whole line near 0.
    solver_chart: Callable[..., Parameters] | None = None
    horizon = Range(-np.inf, np.inf)  # of the chart's last coordinate: beyond it lies a limit

    def pdf(self, x: Any, *parameters: Any, **_: Any) -> Real:
        return np.exp(self.log_pdf(x, *parameters))

    def log_pdf(self, x: Any, *parameters: Any, **_: Any) -> Real:
        return np.log(self.pdf(x, *parameters))

    def cdf(self, x: Any, *parameters: Any, **_: Any) -> Real:
        return -np.expm1(self.log_sf(x, *parameters))

    def log_sf(self, x: Any, *parameters: Any, **_: Any) -> Real:
        return np.log1p(-np.minimum(self.cdf(x, *parameters), 1))

    def log_cdf(self, x: Any, *parameters: Any, **_: Any) -> Real:
        return np.log(self.cdf(x, *parameters))

    def quantile(self, p: Any, *parameters: Any, **_: Any) -> Real:
        return inverted(self, p, parameters)

    def mean(self, *parameters: Any, **_: Any) -> Real:
        levels = LEVELS if self.defines("quantile") else COARSE
        return expectation(self.quantile(levels, *(np.asarray(x)[..., None] for x in parameters)))

    def starting_guess(self, typical: Array) -> Parameters | None:
        """Rough parameters, given a typical value of each sample. Few families need it."""
        return None

    def defines(self, function: str) -> bool:
        return getattr(type(self), function) is not getattr(Family, function)

    @cached_property
    def ranges(self) -> dict[str, Range]:
        given = self.parameters
        written = given if isinstance(given, Mapping) else dict.fromkeys(given, "positive")
        return {
            name: NAMED[each] if isinstance(each, str) else Range(*map(float, each))
            for name, each in written.items()
        }

    @cached_property
    def positive(self) -> bool:
        """Whether every value is, so that fits work on logarithms."""
        low = self.support[0]
        return bool((self.ranges[low].low if isinstance(low, str) else low) >= 0)

    @cached_property
    def widest_support(self) -> Range:
        low, high = (
            self.ranges[end][side] if isinstance(end, str) else float(end)
            for side, end in enumerate(self.support)
        )
        return Range(low if self.positive or low < 0 else -np.inf, high)

    @cached_property
    def has_moving_support(self) -> bool:
        return any(isinstance(end, str) for end in self.support)

    def support_at(self, parameters: Parameters) -> Range:
        values = dict(zip(self.ranges, parameters, strict=True))
        return Range(*map(values.get, self.support, self.widest_support))

    def allows(self, parameters: Parameters) -> Real:
        inside = map(Range.holds, self.ranges.values(), parameters)
        return reduce(np.logical_and, inside)

    @property
    def forms(self) -> tuple[str, ...]:
        """The names of the parameters in every form."""
        return (*self.ranges, *self.stands_for)

    def role(self, form: str) -> str:
        """The parameter that a form sets."""
        return self.stands_for.get(form, form)

    def range_of(self, form: str) -> Range:
        return self.ranges.get(form, POSITIVE)

    def form(self, name: str, *parameters: Any, **_: Any) -> Real:
        value = parameters[list(self.ranges).index(self.role(name))]
        return 1 / value if name in self.stands_for else value

    def canonical(self, values: Mapping[str, Real]) -> Parameters | None:
        """The `parameters` in order, from any complete form of them in `values`."""
        others = {own: 1 / values[x] for x, own in self.stands_for.items() if x in values}
        found = [values.get(name, others.get(name)) for name in self.ranges]
        return None if any(each is None for each in found) else tuple(found)

    def target(self, name: str, *parameters: Real) -> Real:
        if name in self.forms:
            return self.form(name, *parameters)
        if (level := quantile_level(name)) is not None:
            return self.quantile(level, *parameters)
        return self.mean(*parameters)

    def slopes(self, name: str, parameters: Parameters) -> Parameters | None:
        """The derivatives of a target by the parameters, where they are known in closed form."""
        return None

    def target_name(self, name: str) -> str:
        """The usual spelling of a target of this family."""
        if name in self.forms:
            return name
        if (level := quantile_level(name)) is not None:
            return f"q{level!r}"
        return choose(name, (*self.forms, "mean", "q0.5"), f"for {self.name}, the target")

    def transform(self, x: Real) -> Real:
        """The scale on which fits work. It is infinite outside the support."""
        y = np.log(np.maximum(x, 0)) if self.positive else x
        low, high = self.widest_support
        if low > (0 if self.positive else -np.inf):
            y = np.where(x <= low, -np.inf, y)
        return y if high == np.inf else np.where(x >= high, np.inf, y)

    def untransform(self, y: Real) -> Real:
        return np.exp(y) if self.positive else y


def within_support(family: Family, function: str, x: Real, parameters: Parameters) -> Real:
    """`log_pdf`, `log_sf` or `log_cdf` at any x. A formula need hold only within the support."""
    low, high = family.support_at(parameters)
    below, above = _OUTSIDE[function]
    inside = getattr(family, function)(x, *parameters)
    return np.where(x <= low, below, np.where(x >= high, above, inside))


_OUTSIDE = {"log_pdf": (-np.inf, -np.inf), "log_sf": (0, -np.inf), "log_cdf": (-np.inf, 0)}


@dataclass(frozen=True)
class Distribution:
    """One member of a family, such as the truth of a simulation."""

    family: Family
    parameters: Parameters

    def quantile(self, p: Real) -> Real:
        x, (low, high) = self.family.quantile(p, *self.parameters), self.family.widest_support
        if low in (0, -np.inf) and high == np.inf:
            return x
        return np.clip(x, np.nextafter(low, high), np.nextafter(high, low))  # never on an end

    @np.errstate(all="ignore")
    def log_sf(self, x: Real) -> Real:
        return within_support(self.family, "log_sf", np.asarray(x, dtype=float), self.parameters)

    def __getitem__(self, target: str) -> float:
        return float(self.family.target(self.family.target_name(target), *self.parameters))

    def parameters_in(self, family: Family) -> Parameters:
        if family.name != self.family.name:
            raise InputError(f"it needs the true {family.name} parameters, and there are none")
        return self.parameters
