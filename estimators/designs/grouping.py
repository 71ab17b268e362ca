"""The scheme for insurance losses counted in classes, with a deductible and a policy limit."""

import math
from dataclasses import replace
from functools import cache
from typing import Annotated, Literal

import numpy as np

from estimators.basics.arrays import Array
from estimators.basics.errors import InputError
from estimators.basics.options import Positive, Probability, Within
from estimators.designs.scheme import Scheme, scheme
from estimators.designs.source import Source
from estimators.families import Distribution
from estimators.families.ranges import REAL
from estimators.samples.batches import Grouped
from estimators.samples.kinds import Kind, Traits, traits_where
from estimators.solver.iteration import bisect

_JET_PARTS = 6  # With two parameters, a fit holds a value and five derivatives for each class.
_LOG_SHARE_TOLERANCE = 1e-8  # A solved location must give ln p to within this.


@scheme(name="grouped")
class GroupedLosses(Scheme):
    """n losses above a deductible, counted in classes."""

    data = "grouped"

    deductible: Annotated[float, Within(0, ends="[)")] | None = None
    limit: Positive | None = None
    # A capped loss is counted in the last class. A dropped loss is never seen.
    above_limit: Literal["capped", "dropped"] = "capped"
    # "sqrt" means √n classes, rounded up.
    classes: Annotated[int, Within(3, 10_000, "[]")] | Literal["sqrt"] = "sqrt"
    spacing: Literal["equal_width", "equal_probability"] = "equal_width"
    bounds: tuple[float, ...] | None = None  # These lie between the deductible and the limit.
    p: Probability | None = None  # The location is set so that P(X > limit | X > deductible) = p.

    def check(self, population: Distribution, n: int) -> None:
        start, end = self._start(population), self.limit or np.inf
        if start >= end:
            raise InputError(f"limit: {end:g} must be above deductible: {start:g}")
        if self.bounds is None and self.spacing == "equal_width" and np.isinf(end - start):
            raise InputError(
                "spacing: 'equal_width' needs a limit, and a deductible unless losses are "
                "positive. Or use spacing: equal_probability, or give bounds"
            )
        if self.bounds is not None and (self.classes, self.spacing) != ("sqrt", "equal_width"):
            raise InputError("bounds: give either these, or classes and spacing")
        bounds = self._bounds(population, n)
        if not (np.diff(bounds) > 0).all():
            given = "bounds: " + str(list(self.bounds)) if self.bounds else "the class bounds"
            raise InputError(f"{given} must rise, from the deductible to the limit")
        if len(bounds) < 4:
            raise InputError("classes: a fit needs at least 3 classes. Raise n or classes")
        if not np.isfinite(population.shares(bounds)).all():
            raise InputError(f"deductible: {start:g} leaves no losses to observe")

    def kinds(self, n: int) -> tuple[Kind, ...]:
        truncated = self.deductible is not None or (self.limit and self.above_limit == "dropped")
        return ("grouped",) if truncated else ("grouped", "interval")

    def _traits(self) -> Traits:
        is_dropped = self.limit and self.above_limit == "dropped"
        return traits_where(
            left=True,
            interval=True,
            right=True,
            entry=self.deductible is not None,
            ceiling=is_dropped,
        )

    def locate(self, population: Distribution) -> Distribution | None:
        if self.p is None:
            return None
        if self.limit is None or population.family.location is None:
            raise InputError(f"p: {self.p} needs a limit, and a family with a location or scale")
        if (start := self._start(population)) >= self.limit:
            what = "the start of the support," if self.deductible is None else "deductible:"
            raise InputError(f"limit: {self.limit:g} must be above {what} {start:g}")
        return _located(population, start=start, limit=self.limit, share=self.p)

    def footprint(self, n: int) -> int:
        classes = len(self.bounds) + 1 if self.bounds else self._class_count(n)
        return _JET_PARTS * classes

    def observe(self, source: Source) -> Grouped:
        bounds = self._bounds(source.planned, source.n)
        cap = np.inf
        if self.above_limit == "capped":
            cap, bounds[-1] = bounds[-1], np.inf
        probabilities = source.population.shares(bounds)
        return Grouped(bounds, source.rng.multinomial(source.n, probabilities, source.size), cap)

    def _start(self, population: Distribution) -> float:
        """Return the deductible, or without one the lower end of the support."""
        if self.deductible is not None:
            return self.deductible
        return float(population.family.widest_support.low)

    def _class_count(self, n: int) -> int:
        return math.isqrt(n - 1) + 1 if self.classes == "sqrt" else self.classes

    def _bounds(self, population: Distribution, n: int) -> Array:
        """Return all the class bounds, from the deductible to the limit."""
        start, end = self._start(population), self.limit or np.inf
        if self.bounds is not None:
            return np.array([start, *(x for x in self.bounds if x not in (start, end)), end])
        steps = np.linspace(0, 1, self._class_count(n) + 1)[1:-1]
        if self.spacing == "equal_width":
            return np.array([start, *(start + (end - start) * steps), end])
        first, last = -np.expm1(population.log_sf(np.array([start, end])))
        return np.array([start, *population.quantile(first + (last - first) * steps), end])


@cache
def _located(population: Distribution, start: float, limit: float, share: float) -> Distribution:
    """Return the population with its location solved so that P(X > limit | X > start) = share."""
    family = population.family
    name = str(family.location)
    index, limits = family.parameters.index(name), family.ranges[name]
    is_shift, centre = limits == REAL, float(family.transform(limit))
    if is_shift:  # Search around the limit, in multiples of the distribution's width.
        reach = 200 * float(np.ptp(family.transform(population.quantile(np.array([0.3, 0.7])))))
    else:  # Search over the logarithm of a scale, or of the reciprocal of a rate.
        centre, reach = 0, 200 + abs(np.log(limit))

    def moved(location: Array) -> Distribution:
        parameters = list(population.parameters)
        if is_shift:
            parameters[index] = float(location)
        else:
            parameters[index] = float(np.exp(-location if name == "rate" else location))
        return replace(population, parameters=tuple(parameters))

    def excess(location: Array) -> Array:
        log_sf = moved(location).log_sf(np.array([start, limit]))
        # A NaN means that no mass lies above the deductible, and `fmax` turns it into −∞.
        return np.asarray(np.fmax(log_sf[1] - log_sf[0] - np.log(share), -np.inf))

    # With two heavy tails the share rises again far to the left, so search down from the right.
    grid = centre + reach * np.linspace(1, -1, 101) ** 3
    below = next((at for at in grid if excess(at) < 0), grid[-1])
    location = bisect(excess, below, centre + reach, steps=70)
    if not abs(excess(location)) < _LOG_SHARE_TOLERANCE:
        raise InputError(f"p: no {family.location} puts a share of {share:g} above the limit")
    return moved(location)
