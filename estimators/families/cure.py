"""The share of the units that never fails, in a family whose F can stop short of 1.

Such a unit has an infinite lifetime. So every quantile from F(∞) on is infinite, and so is the
mean. The likelihood needs no change, since S(x) includes that share at every x.

See Maller and Zhou (1996), Survival Analysis with Long-Term Survivors.
"""

from typing import Any, Protocol

import numpy as np

from estimators.basics.arrays import Real
from estimators.families.ranges import Range

# S is followed out to these points. It need not be a number at all of them, as for ∞·0.
_FAR = 10.0 ** np.array([2, 3, 4, 6, 8, 15, 30, 60, 150, 300])
_LEVEL = 1e-6  # S has levelled off if its logarithm changes by a smaller share between two.
# A family's formulas are tried at so many members, out to this far on the stretched ranges.
_MEMBERS, _REACH = 200, 8
# Code often keeps F just below 1 on purpose, so some member must stop shorter than this.
_LEAST_LOG_SHARE = np.log(1e-6)


class MayStopShort(Protocol):
    """What this module reads of a family."""

    @property
    def ranges(self) -> dict[str, Range]: ...

    @property
    def widest_support(self) -> Range: ...

    @property
    def always_fails(self) -> bool: ...

    def log_sf(self, x: Any, *parameters: Any) -> Real: ...


def log_cured_share(family: MayStopShort, parameters: tuple[Real, ...]) -> Real:
    """Return ln S(∞), which is −∞ where every unit fails."""
    return -np.inf if family.always_fails else _level_reached(family, parameters)


def failing_share(family: MayStopShort, parameters: tuple[Real, ...]) -> Real:
    """Return F(∞). A level of the units that fail, times this, is a level of all units."""
    return -np.expm1(log_cured_share(family, parameters))


def is_unreached(family: MayStopShort, p: Real, parameters: tuple[Real, ...]) -> Real:
    """Tell where F stops at or below the level p, so that its quantile is infinite."""
    log_share = log_cured_share(family, parameters)
    return (log_share > -np.inf) & (p >= -np.expm1(log_share))


def wide_members(family: MayStopShort) -> tuple[Real, ...]:
    """Return members from all over the ranges, as an array for each parameter."""
    draws = np.random.default_rng(0).uniform(-_REACH, _REACH, (len(family.ranges), _MEMBERS))
    return tuple(map(Range.from_line, family.ranges.values(), draws))


def can_stop_short(family: MayStopShort) -> bool:
    """Tell from a family's formulas whether some of its members have a share that never fails."""
    if family.widest_support.high < np.inf:
        return False
    try:
        log_share = _level_reached(family, wide_members(family))
    except Exception:  # A user's function may refuse members that it was never meant for.
        return False
    return bool((log_share > _LEAST_LOG_SHARE).any())


@np.errstate(all="ignore")
def _level_reached(family: MayStopShort, parameters: tuple[Real, ...]) -> Real:
    """Return the value at which ln S levels off, or −∞ if it goes on falling."""
    before = last = np.full(np.broadcast(*parameters).shape, np.nan)
    for x in _FAR:
        log_sf = family.log_sf(np.full(last.shape, x), *parameters)
        is_known = ~np.isnan(log_sf)
        before, last = np.where(is_known, last, before), np.where(is_known, log_sf, last)
    return np.where(np.abs(last - before) < -_LEVEL * last, last, -np.inf)
