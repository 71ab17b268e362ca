"""How a family's parameters follow a change of unit or origin, found from its formulas.

Fits are then made on standardised data, so that they do not depend on the unit.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from estimators.basics.arrays import Array, Real
from estimators.families.base import Family, Parameters, within_support
from estimators.families.ranges import POSITIVE

_MEMBERS = 24  # of the family, at which its formulas are tried: enough for six parameters
_LEVELS = np.linspace(0.1, 0.9, 7)[:, None]
_STEP = 1e-5


@dataclass(frozen=True)
class Units:
    """Multiplying x by c adds ln c·(a + Σ b·θ) to each parameter θ, or to ln θ if it is positive.

    So a scale has a = 1, a rate has a = −1, and the rate of exp(−rate·x^shape) has b = −1 on the
    shape. A location has b = 1 on itself.
    """

    family: Family
    growth: Array | None  # a row (a, *b) for each parameter. None if no such rule holds
    location: int | None  # the parameter that follows a shift of x

    def changed(self, parameters: Parameters, log_factor: Real, shift: Real = 0) -> Parameters:
        """The parameters of exp(log_factor)·x + shift."""
        changed = list(parameters)
        for index, limits in enumerate(self.family.ranges.values()):
            if self.growth is None or not self.growth[index].any():
                continue
            a, *b = self.growth[index]
            speed = a + sum(w * x for w, x in zip(b, parameters, strict=True) if w)
            if limits == POSITIVE or b[index]:
                exponent = speed if limits == POSITIVE else b[index]
                changed[index] = parameters[index] * np.exp(log_factor * exponent)
            else:
                changed[index] = parameters[index] + log_factor * speed
        if self.location is not None:
            changed[self.location] = changed[self.location] + shift
        return tuple(changed)


def typical_members(family: Family) -> Parameters:
    """Parameters of no special value, at which no term of a formula drops out."""
    draws = np.random.default_rng(0).uniform(0.1, 0.9, (len(family.ranges), _MEMBERS))
    return tuple(each.from_line(t) for each, t in zip(family.ranges.values(), draws, strict=True))


@cache
@np.errstate(all="ignore")
def hazard_multiplier(family: Family) -> int | None:
    """The parameter to which the hazard is proportional, if there is one."""
    members = typical_members(family)
    x = family.quantile(_LEVELS, *members)
    for index, limits in enumerate(family.ranges.values()):
        doubled = (*members[:index], 2 * members[index], *members[index + 1 :])
        tail = within_support(family, "log_sf", x, doubled)
        if limits == POSITIVE and np.allclose(tail, 2 * np.log1p(-_LEVELS)):
            return index
    return None


@cache
@np.errstate(all="ignore")
def units_of(family: Family) -> Units:
    members = typical_members(family)
    x = family.quantile(_LEVELS, *members)

    def tail(at: Real, parameters: Parameters) -> Array:
        return np.asarray(within_support(family, "log_sf", at, parameters))

    before = tail(x, members)
    usable = np.abs(before - np.log1p(-_LEVELS)) < 1e-6

    def holds(at: Real, parameters: Parameters) -> bool:
        return bool(usable.any() and (np.abs(tail(at, parameters) - before)[usable] < 1e-8).all())

    def moved(index: int, by: float, relative: bool = False) -> Parameters:
        value = members[index] * np.exp(by) if relative else members[index] + by
        return (*members[:index], value, *members[index + 1 :])

    # To first order, the change of x and that of the parameters must cancel.
    by_x = tail(x * np.exp(_STEP), members) - tail(x * np.exp(-_STEP), members)
    columns = [
        (tail(x, moved(j, _STEP, each == POSITIVE)) - tail(x, moved(j, -_STEP, each == POSITIVE)))
        * w
        for j, each in enumerate(family.ranges.values())
        for w in (1, *members)
    ]
    usable &= np.isfinite(by_x + sum(columns))
    solution = np.linalg.lstsq(np.array(columns)[:, usable].T, -by_x[usable], rcond=1e-7)[0]
    growth = np.round(2 * solution).reshape(len(members), -1) / 2
    scalable = holds(1.7 * x, Units(family, growth, None).changed(members, np.log(1.7)))
    shifting = (
        index
        for index, each in enumerate(family.ranges.values())
        if not family.positive and each.low == -np.inf and holds(x + 0.7, moved(index, 0.7))
    )
    return Units(family, growth if scalable else None, next(shifting, None))
