"""Critical values for the confidence sets, by simulation from a fixed seed.

For complete, Type II and progressively censored samples, a set's statistic is a pivot: its
distribution is free of mu and sigma. So its quantiles can be simulated from standard samples.

The statistic tends to χ² on two degrees of freedom, and the excess of its quantile over that of χ²
falls as 1/r with r failures. Beyond 40 failures, the quantile q is therefore simulated at 40:

    critical value = w·q + (1 − w)·χ²₂(level),    w = 40/r.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal

import numpy as np

from estimators.basics.arrays import Array, Real
from estimators.basics.options import Positive
from estimators.families import Standard
from estimators.fitting.censored import CensoredLikelihood, fit_censored
from estimators.samples.plans import Plan

Critical = Literal["simulated", "chi2"] | Positive
LevelKind = Literal["exact", "asymptotic", "given"]
# The statistic at the true parameters (0, 1), from the data and the fitted mu and sigma.
Pivot = Callable[[CensoredLikelihood, Array, Array], Array]

_COVERAGE_SE = 0.00025  # a quarter of the 0.001 within which coverage must meet the level
_MOST_FAILURES = 40  # in a simulated sample
_VALUES_AT_ONCE = 80_000  # failure times in one batch of simulated samples
_FEWEST_DRAWS = 200_000
_SEED = 20_130_473


def level_kind(critical: Critical, plan: Plan | None) -> LevelKind:
    """Tell whether a set's level is exact, asymptotic, or set by a given critical value."""
    if not isinstance(critical, str):
        return "given"
    return "exact" if critical == "simulated" and plan and plan.failures > 1 else "asymptotic"


@dataclass(frozen=True)
class Threshold:
    """The critical value of a pivot that tends to χ² on two degrees of freedom."""

    pivot: Pivot
    standard: Standard
    plan: Plan | None  # None if the design has no plan, so that the statistic is no exact pivot
    critical: Critical  # a number, or how to find one
    nominal_level: float  # ignored if `critical` is a number

    @property
    def is_exact(self) -> bool:
        """Whether `level` holds in samples of this size, and not just in large ones."""
        return self.critical != "chi2" and self.plan is not None and self.plan.failures > 1

    @cached_property
    def value(self) -> float:
        """The critical value: the given number, a simulated quantile, or that of χ²."""
        if not isinstance(self.critical, str):
            return self.critical
        if self.is_exact and self.plan:
            return simulated_critical(self.pivot, self.standard, self.plan, self.nominal_level)
        return float(_chi_square_2(self.nominal_level))

    @cached_property
    def level(self) -> float:
        """The nominal level or, if the critical value was given, the level that it implies."""
        if isinstance(self.critical, str):
            return self.nominal_level
        if self.is_exact and self.plan:
            levels = np.arange(1, 1000) / 1000
            values = _quantiles(self.pivot, self.standard, self.plan, levels, _FEWEST_DRAWS)
            return round(float(np.interp(self.critical, values, levels)), 3)
        return float(-np.expm1(-self.critical / 2))


def _chi_square_2(level: Real) -> Real:
    """Return the `level` quantile of χ² on two degrees of freedom."""
    return -2 * np.log1p(-level)


@cache
def simulated_critical(pivot: Pivot, standard: Standard, plan: Plan, level: float) -> float:
    """Return the `level` quantile of a pivot, from enough draws to meet `_COVERAGE_SE`."""
    scale = min(_MOST_FAILURES / plan.failures, 1)
    draws = round(level * (1 - level) * (scale / _COVERAGE_SE) ** 2)
    return float(_quantiles(pivot, standard, plan, level, max(draws, _FEWEST_DRAWS)))


def _quantiles(pivot: Pivot, standard: Standard, plan: Plan, level: Real, draws: int) -> Real:
    """Return a pivot's quantiles at one or more levels, from at least `draws` samples."""
    # This is w above. It scales down the simulation error along with the excess over χ².
    scale = min(_MOST_FAILURES / plan.failures, 1)
    smaller_plan = plan.shrunk(scale)
    values = []
    for failures in standard_failures(standard, smaller_plan, draws):
        data = CensoredLikelihood.planned(standard, failures, smaller_plan)
        fit = fit_censored(data)
        values.append(pivot(data, fit.mu, fit.sigma))
    simulated = np.nanquantile(np.concatenate(values), level)
    return simulated * scale + _chi_square_2(level) * (1 - scale)


def standard_failures(standard: Standard, plan: Plan, draws: int) -> Iterator[Array]:
    """Yield the failure times of at least `draws` standard samples, the same ones every time.

    Each batch has the shape (sample, failure).
    """
    rng = np.random.Generator(np.random.PCG64([_SEED, plan.n, plan.failures]))
    size = max(_VALUES_AT_ONCE // plan.failures, 1)
    for _ in range(0, draws, size):
        yield plan.failure_times(standard, size, rng)
