"""The quantile function of a family that has no formula for it.

The support is mapped onto the real line by x = `Range.from_line`(t), and the equation

    ln(−ln S(x)) = ln(−ln(1 − p))

is solved for t by Newton's method, starting from the median. For most families the left side is
nearly linear in t. A step that would leave the bracket of the root is replaced by bisection.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from estimators.basics.arrays import Array, Mask, Real, Rows
from estimators.families.cure import MayStopShort, failing_share
from estimators.families.ranges import Range
from estimators.solver.iteration import bisect, iterate

_FARTHEST = 700  # Not far beyond this |t|, exp and sinh overflow.
_OTHER_STARTS = 2, -2, 4, -4, 6, -6, 0  # These values of asinh(t) are tried if ln S is NaN at 0.
_TOLERANCE = 1e-8  # Once ln(−ln S) is this close to its goal, one last Newton step is taken.
_LEAST_STEP = 1e-15  # A relative step below this is lost to rounding.


class Invertible(MayStopShort, Protocol):
    """The methods of a family that the inversion calls."""

    def log_pdf(self, x: Any, *parameters: Any) -> Real: ...

    def support_at(self, parameters: tuple[Real, ...]) -> Range: ...

    def allows(self, parameters: tuple[Real, ...]) -> Real: ...


class _Root(NamedTuple):
    """The current estimate t of each root, and the bracket (low, high) that holds the root."""

    t: Array
    low: Array
    high: Array


@np.errstate(all="ignore")
def inverted(family: Invertible, p: Real, parameters: tuple[Real, ...]) -> Real:
    """Return the p-quantiles of the family. `p` and the parameters broadcast together."""
    failing = failing_share(family, parameters)
    median = _median(family, parameters, failing)
    goal = np.where(p >= failing, np.inf, np.log(-np.log1p(-p)))
    goal, median, *columns = np.broadcast_arrays(goal, median, *parameters)
    shape, goal, median = goal.shape, goal.ravel(), median.ravel()
    columns = [each.ravel() for each in columns]

    def step(rows: Rows, old: _Root) -> tuple[_Root, Mask]:
        at = tuple(each[rows] for each in columns)
        support = family.support_at(at)
        x = support.from_line(old.t)
        hazard = -family.log_sf(x, *at)
        residual = np.log(hazard) - goal[rows]
        slope = np.exp(family.log_pdf(x, *at) + hazard + support.log_slope(old.t)) / hazard
        # Where the formula fails, the root is taken to lie towards the median.
        from_median = old.t - median[rows]
        is_above = np.where(np.isnan(residual), from_median > 0, residual > 0)
        low, high = np.where(is_above, old.low, old.t), np.where(is_above, old.t, old.high)
        newton = old.t - residual / slope
        close = np.abs(residual) < _TOLERANCE
        fallback = np.where(close, old.t, (low + high) / 2)
        t = np.where((newton > low) & (newton < high), newton, fallback)
        has_moved = np.abs(t - old.t) > _LEAST_STEP * np.abs(t)
        return _Root(t, low, high), close | ~has_moved | ~np.isfinite(goal[rows])

    far = np.full(len(goal), float(_FARTHEST))
    t = iterate(step, _Root(median, -far, far), limit=80)[0].t
    # Adding 0 times the parameters makes the quantile NaN wherever one of them is NaN.
    t = np.where(np.isfinite(goal), t, goal) + 0 * sum(columns)
    return family.support_at(tuple(columns)).from_line(t).reshape(shape)[()]


def _median(family: Invertible, parameters: tuple[Real, ...], failing: Real) -> Array:
    """Return the t of the median of the share that is `failing`, by bisection in asinh(t).

    The search starts from t = 0, which for a positive family is x = 1, since a formula can break
    down far from the bulk of the distribution.
    """
    support: Range = family.support_at(parameters)

    def log_sf(asinh_t: Real) -> Array:
        return np.asarray(family.log_sf(support.from_line(np.sinh(asinh_t)), *parameters))

    reach = np.full(np.broadcast(*parameters).shape, np.arcsinh(_FARTHEST))
    # Find a point at which the formula gives a number. It can fail beyond an end of the support
    # that the parameters set, as that of the generalised extreme value distribution does.
    valid_point = np.zeros_like(reach)
    for other in _OTHER_STARTS:
        if not (fails := np.isnan(log_sf(valid_point)) & family.allows(parameters)).any():
            break
        valid_point = np.where(fails, other, valid_point)

    def excess(asinh_t: Array) -> Array:
        value = np.log(1 - failing / 2) - log_sf(asinh_t)
        return np.where(np.isnan(value), asinh_t - valid_point, value)

    # One distribution may serve thousands of draws. With one for each quantile, a rough start does.
    return np.asarray(np.sinh(bisect(excess, -reach, reach, steps=10 if reach.ndim else 30)))
