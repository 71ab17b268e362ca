"""What every family offers."""

from abc import ABC
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np

from estimators.basics.arrays import Array, Real
from estimators.basics.errors import InputError, suggest
from estimators.basics.registry import is_built_in
from estimators.families.inversion import inverted
from estimators.families.laws import ExactLaw
from estimators.families.quadrature import COARSE, LEVELS, expectation
from estimators.families.ranges import NAMED, POSITIVE, Range
from estimators.families.targets import EXAMPLES, LOG, PLAIN, Link, Named, own_targets, parse

Parameters = tuple[Real, ...]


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
    from_coordinates: Callable[..., Parameters] | None = None
    coordinate_range = Range(
        -np.inf, np.inf
    )  # of the chart's last coordinate: beyond it lies a limit
    is_smooth = False  # the likelihood is known to have no kinks, so none are looked for
    has_one_peak = False  # nor a second peak, unless there are few failures
    # What the family becomes as a parameter falls (−1) or rises (1) to the end of its range.
    limit_names: Mapping[tuple[str, int], str] = MappingProxyType({})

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
        return expectation(self.quantiles(parameters))

    def standard_deviation(self, *parameters: Any, **_: Any) -> Real:
        values = self.quantiles(parameters)
        width = values[..., 3 * values.shape[-1] // 5] - values[..., 2 * values.shape[-1] // 5]
        mean = expectation(values)
        centre = np.where(np.isfinite(mean), mean, values[..., values.shape[-1] // 2])
        return width * np.sqrt(expectation(((values - centre[..., None]) / width[..., None]) ** 2))

    def quantiles(self, parameters: Parameters, below: Real = 1.0) -> Real:
        """Those that `expectation` takes, of the lowest share `below` of the distribution."""
        may_have_kinks = self.defines("quantile") and not self.is_built_in
        levels = np.asarray(below)[..., None] * (LEVELS if may_have_kinks else COARSE)
        return self._far_quantile(levels, *(np.asarray(x)[..., None] for x in parameters))

    def _far_quantile(self, p: Real, *parameters: Real) -> Real:
        return self.quantile(p, *parameters)

    def at_hazard(self, hazard: Array, parameters: Parameters) -> Array | None:
        """The inverse of −ln S, where it has a closed form that reaches further than `quantile`."""
        return None

    def starting_guess(self, typical: Array) -> Parameters | None:
        """Rough parameters, given a typical value of each sample. Few families need it."""
        return None

    @property
    def is_built_in(self) -> bool:
        return is_built_in(type(self))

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

    def range_of(self, name: str) -> Range:
        """Of a parameter in any form, or of any other target."""
        if name in self.forms:
            return self.ranges.get(name, POSITIVE)
        found, support = self._named(name), self.widest_support
        if found.kind == "rmst":
            return Range(min(support.low, *found.numbers), min(support.high, *found.numbers))
        return found.definition.limits or support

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
        found = self._named(name)
        if found.kind in own_targets():
            return _own_target(found.definition.value, self, parameters)
        return found.definition.value(Distribution(self, parameters), *found.numbers)

    def linked_target(self, name: str, *parameters: Real) -> Real:
        """The target on the scale of its `link_of`."""
        if name not in self.forms and (found := self._named(name)).definition.linked:
            return found.definition.linked(Distribution(self, parameters), *found.numbers)
        return self.link_of(name).forward(self.target(name, *parameters))

    def link_of(self, name: str) -> Link:
        own = None if name in self.forms else self._named(name).definition.link
        return own or (LOG if self.range_of(name).low >= 0 else PLAIN)

    def _named(self, name: str) -> Named:
        if (found := parse(name)) is None:
            known = (*self.forms, *own_targets(), *EXAMPLES)
            raise InputError(
                f"for {self.name}, the target {name!r} is not known. {suggest(name, known)}"
            )
        return found

    def slopes(self, name: str, parameters: Parameters) -> Parameters | None:
        """The derivatives of a target by the parameters, where they are known in closed form."""
        return None

    def target_name(self, name: str) -> str:
        """The usual spelling of a target of this family."""
        spellings = {form.casefold(): form for form in self.forms}
        return spellings.get(name.strip().casefold()) or str(self._named(name))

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
    """A member of a family, such as the truth. With arrays for parameters, one for each row."""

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

    @np.errstate(all="ignore")
    def log_pdf(self, x: Real) -> Real:
        return within_support(self.family, "log_pdf", np.asarray(x, dtype=float), self.parameters)

    def at_hazard(self, hazard: Array) -> Array:
        """Where the cumulative hazard −ln S has these values."""
        direct = self.family.at_hazard(hazard, self.parameters)
        return np.asarray(self.quantile(-np.expm1(-hazard)) if direct is None else direct)

    def within(self, low: Real, high: Real, uniforms: Array) -> Array:
        """Values given that they lie between `low` and `high`, by inversion."""
        start = self.log_sf(low)
        hazard = -start - np.log1p(uniforms * np.expm1(self.log_sf(high) - start))
        return np.asarray(np.clip(self.at_hazard(hazard), np.nextafter(low, np.inf), high))

    def shares(self, bounds: Array) -> Array:
        """Of the classes between neighbouring bounds, within the window that they span."""
        log_sf = self.log_sf(bounds)
        mass = np.exp(log_sf[:-1] - log_sf[0]) * -np.expm1(np.nan_to_num(np.diff(log_sf)))
        return np.asarray(mass / mass.sum())

    def mean_below(self, p: Real) -> Real:
        """E[X; X below its p quantile]."""
        return np.where(p > 0, p * expectation(self.family.quantiles(self.parameters, p)), 0 * p)

    def __getitem__(self, target: str) -> Real:
        value = self.family.target(self.family.target_name(target), *self.parameters)
        return value if np.ndim(value) else float(value)

    def parameters_in(self, family: Family) -> Parameters:
        if family.name != self.family.name:
            raise InputError(f"it needs the true {family.name} parameters, and there are none")
        return self.parameters


@dataclass(frozen=True)
class _Watched(Distribution):
    """A distribution that notes the infinite targets that are read from it, and can hide them."""

    hides_infinite: bool = False
    infinite: list[str] = field(default_factory=list, compare=False)

    def __getitem__(self, target: str) -> Real:
        value = super().__getitem__(target)
        if not np.isinf(value).any():
            return value
        self.infinite.append(target)
        return np.where(np.isinf(value), np.nan, value) if self.hides_infinite else value


def _own_target(function: Callable[[Distribution], Real], family: Family, at: Parameters) -> Real:
    """Evaluate a user's target. A finite value that rests on an infinite one is undefined.

    mean/sd would be 0 where the sd is infinite. With NaN in the place of that, such values show.
    """
    value = function(watched := _Watched(family, at))
    if not watched.infinite:
        return value
    return np.where(np.isinf(value), value, function(_Watched(family, at, hides_infinite=True)))
