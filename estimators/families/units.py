"""Find from a family's formulas how its parameters follow a change of unit or origin.

With that rule a fit can be made on standardised data, so that it does not depend on the unit. The
rule must leave ln S unchanged when x and the parameters change together. Its coefficients are
fitted by least squares to finite differences of ln S, and then tested on finite changes.
"""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from estimators.basics.arrays import Array, Real
from estimators.families.base import Family, Parameters, within_support
from estimators.families.cure import failing_share
from estimators.families.ranges import POSITIVE

_MEMBERS = 24  # The formulas are tried at so many members, which is enough for six parameters.
_LEVELS = np.linspace(0.1, 0.9, 7)[:, None]
_STEP = 1e-5  # This is the step of the central differences.
_QUANTILE_TOLERANCE = 1e-6  # A quantile is used only if ln S there is this close to ln(1 − p).
_RULE_TOLERANCE = 1e-8  # A rule holds if it changes ln S by less than this.
# A rule is tested on these changes of x. They span every unit in use, since a formula can hold a
# fixed time, such as a truncation at 100, that shows only when x comes near it.
_FACTORS = 1.7 * 10 ** np.arange(-12, 12.1, 0.5)
_SHIFTS = np.r_[0.7, _FACTORS[_FACTORS > 1], -_FACTORS[_FACTORS > 1]]
_LEAST_LOG_SF = -8  # Down to this, ln S has digits enough even if it comes from 1 − F.
_ROUNDING = 1e-14  # A shift costs ln S about this share of its own size.


@dataclass(frozen=True)
class Units:
    """The rule by which a family's parameters change when x is rescaled or shifted.

    As x is multiplied by c, each parameter θ, or ln θ if it is positive, changes with ln c at the
    rate a + Σ b·θ, where the sum is over all the parameters. So a scale has a = 1, a rate has
    a = −1, and the rate of exp(−rate·x^shape) has b = −1 on the shape. A location has b = 1 on
    itself.
    """

    family: Family
    # It has a row (a, *b) for each parameter, or is None if no rule holds.
    scaling_rule: Array | None
    location: int | None  # This is the index of the parameter, if any, that follows a shift of x.

    def changed(self, parameters: Parameters, log_factor: Real, shift: Real = 0) -> Parameters:
        """Return the parameters of exp(log_factor)·x + shift, given those of x."""
        changed = list(parameters)
        for index, limits in enumerate(self.family.ranges.values()):
            if self.scaling_rule is None or not self.scaling_rule[index].any():
                continue
            a, *b = self.scaling_rule[index]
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
    """Return members of the family at which to try its formulas, as an array for each parameter.

    The values are pseudo-random and always the same. None is special, so no term of a formula drops
    out.
    """
    draws = np.random.default_rng(0).uniform(0.1, 0.9, (len(family.ranges), _MEMBERS))
    return tuple(each.from_line(t) for each, t in zip(family.ranges.values(), draws, strict=True))


def failure_quantiles(family: Family, levels: Real, parameters: Parameters) -> Real:
    """Return quantiles of the units that fail, which are finite even where some never do."""
    return family.quantile(levels * failing_share(family, parameters), *parameters)


@cache
@np.errstate(all="ignore")
def hazard_multiplier(family: Family) -> int | None:
    """Return the index of the parameter to which the hazard is proportional, or None."""
    members = typical_members(family)
    x = failure_quantiles(family, _LEVELS, members) * _trials(family, _FACTORS)[:, None, None]
    single = within_support(family, "log_sf", x, members)
    is_known = (single < 0) & (single > _LEAST_LOG_SF)
    for index, limits in enumerate(family.ranges.values()):
        doubled = (*members[:index], 2 * members[index], *members[index + 1 :])
        log_sf = within_support(family, "log_sf", x, doubled)
        # Far out, S itself may have no digits left. There the parameter must at least matter.
        matters = (log_sf < 1.5 * single)[np.isfinite(single) & (single < _LEAST_LOG_SF)].all()
        if limits == POSITIVE and matters and np.allclose(log_sf[is_known], 2 * single[is_known]):
            return index
    return None


def _trials(family: Family, changes: Array) -> Array:
    """Return the changes of x to try. A built-in family has no fixed time, so one is enough."""
    return np.array([0.7]) if family.is_built_in else changes


@cache
@np.errstate(all="ignore")
def units_of(family: Family) -> Units:
    """Find the rule by which the family's parameters follow a change of unit or origin."""
    members = typical_members(family)
    levels = _LEVELS * failing_share(family, members)
    x = family.quantile(levels, *members)

    def log_sf(at: Real, parameters: Parameters) -> Array:
        return np.asarray(within_support(family, "log_sf", at, parameters))

    before = log_sf(x, members)
    usable = np.abs(before - np.log1p(-levels)) < _QUANTILE_TOLERANCE

    def leaves_sf_unchanged(at: Real, parameters: Parameters, rounding: float = 0) -> bool:
        change = np.abs(log_sf(at, parameters) - before)[usable]
        change = change[~np.isnan(change)]  # A formula may overflow in an extreme unit.
        return bool((change < _RULE_TOLERANCE + rounding).all())

    def moved(index: int, by: float, relative: bool = False) -> Parameters:
        """Return the members with `by` added to one parameter, or if `relative` to its log."""
        value = members[index] * np.exp(by) if relative else members[index] + by
        return (*members[:index], value, *members[index + 1 :])

    # To first order, the change of x and that of the parameters must cancel in ln S. That is a
    # linear system in the coefficients (a, *b) of all the parameters.
    by_x = log_sf(x * np.exp(_STEP), members) - log_sf(x * np.exp(-_STEP), members)
    columns = []
    for index, limits in enumerate(family.ranges.values()):
        above = log_sf(x, moved(index, _STEP, relative=limits == POSITIVE))
        below = log_sf(x, moved(index, -_STEP, relative=limits == POSITIVE))
        columns += [(above - below) * weight for weight in (1, *members)]
    usable &= np.isfinite(by_x + sum(columns))
    solution = np.linalg.lstsq(np.array(columns)[:, usable].T, -by_x[usable], rcond=1e-7)[0]
    scaling_rule = (
        np.round(2 * solution).reshape(len(members), -1) / 2
    )  # Round to multiples of 1/2.
    rescaled = partial(Units(family, scaling_rule, None).changed, members)
    scalable = usable.any() and all(
        leaves_sf_unchanged(factor * x, rescaled(np.log(factor)))
        for factor in _trials(family, _FACTORS)
    )
    locations = (
        index
        for index, limits in enumerate(family.ranges.values())
        if usable.any() and not family.positive and limits.low == -np.inf
        if all(
            leaves_sf_unchanged(x + shift, moved(index, shift), _ROUNDING * abs(shift))
            for shift in _trials(family, _SHIFTS)
        )
    )
    return Units(family, scaling_rule if scalable else None, next(locations, None))
