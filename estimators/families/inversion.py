"""The quantile function of a family that gives none."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from estimators.basics.arrays import Array, Mask, Real, Rows
from estimators.families.ranges import Range
from estimators.solver.iteration import bisect, iterate

_FARTHEST = 700  # on the line, where exp and sinh are about to overflow
_OTHER_STARTS = 2, -2, 4, -4, 6, -6, 0
_TOLERANCE = 1e-8  # in ln(−ln S), before the last Newton step


class Invertible(Protocol):
    """What the inversion needs of a family."""

    def log_pdf(self, x: Any, *parameters: Any) -> Real: ...

    def log_sf(self, x: Any, *parameters: Any) -> Real: ...

    def support_at(self, parameters: tuple[Real, ...]) -> Range: ...

    def allows(self, parameters: tuple[Real, ...]) -> Real: ...


class _Root(NamedTuple):
    t: Array
    low: Array
    high: Array


@np.errstate(all="ignore")
def inverted(family: Invertible, p: Real, parameters: tuple[Real, ...]) -> Real:
    """Newton's method on ln(−ln S) from the median, with the support stretched onto the line.

    For most families that is nearly straight.
    """
    median = _median(family, parameters)
    goal, median, *every = np.broadcast_arrays(np.log(-np.log1p(-p)), median, *parameters)
    shape, goal, median = goal.shape, goal.ravel(), median.ravel()
    every = [each.ravel() for each in every]

    def step(rows: Rows, old: _Root) -> tuple[_Root, Mask]:
        own = tuple(each[rows] for each in every)
        support = family.support_at(own)
        x, outwards = support.from_line(old.t), old.t - median[rows]
        hazard = -family.log_sf(x, *own)
        miss = np.log(hazard) - goal[rows]
        slope = np.exp(family.log_pdf(x, *own) + hazard + support.log_slope(old.t)) / hazard
        is_above = np.where(np.isnan(miss), outwards > 0, miss > 0)
        low, high = np.where(is_above, old.low, old.t), np.where(is_above, old.t, old.high)
        newton = old.t - miss / slope
        close = np.abs(miss) < _TOLERANCE
        t = np.where(
            (newton > low) & (newton < high), newton, np.where(close, old.t, (low + high) / 2)
        )
        return _Root(t, low, high), close | ~(np.abs(t - old.t) > 1e-15 * np.abs(t))

    far = np.full(len(goal), float(_FARTHEST))
    t = iterate(step, _Root(median, -far, far), limit=80)[0].t
    t = np.where(np.isfinite(goal), t, goal) + 0 * sum(every)  # NaN where a parameter is
    return family.support_at(tuple(every)).from_line(t).reshape(shape)[()]


def _median(family: Invertible, parameters: tuple[Real, ...]) -> Array:
    """On the line. The search starts near 1, since a formula can break down far from its mass."""
    support: Range = family.support_at(parameters)

    def log_sf(stretched: Real) -> Array:
        return np.asarray(family.log_sf(support.from_line(np.sinh(stretched)), *parameters))

    reach = np.full(np.broadcast(*parameters).shape, np.arcsinh(_FARTHEST))
    # A formula can also fail beyond an end that its parameters set, as a GEV's does.
    holds = np.zeros_like(reach)
    for other in _OTHER_STARTS:
        if not (fails := np.isnan(log_sf(holds)) & family.allows(parameters)).any():
            break
        holds = np.where(fails, other, holds)

    def excess(stretched: Array) -> Array:
        value = np.log(0.5) - log_sf(stretched)
        return np.where(np.isnan(value), stretched - holds, value)

    return np.asarray(np.sinh(bisect(excess, -reach, reach, steps=30)))
