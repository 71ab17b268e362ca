"""Critical values of pivots, by seeded simulation."""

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
_MOST_FAILURES = 40
_FEWEST_DRAWS = 200_000
_SEED = 20_130_473


def level_kind(critical: Critical, plan: Plan | None) -> LevelKind:
    """Tell what becomes of the level, under the design's plan if it has one."""
    if not isinstance(critical, str):
        return "given"
    return "exact" if critical == "simulated" and plan and plan.failures > 1 else "asymptotic"


@dataclass(frozen=True)
class Threshold:
    """The critical value of a pivot that tends to χ² on two degrees of freedom."""

    pivot: Pivot
    standard: Standard
    plan: Plan | None  # under which the statistic is a pivot
    critical: Critical
    wanted_level: float

    @property
    def is_exact(self) -> bool:
        """Whether `level` holds in samples of this size, and not just in large ones."""
        return self.critical != "chi2" and self.plan is not None and self.plan.failures > 1

    @cached_property
    def value(self) -> float:
        if not isinstance(self.critical, str):
            return self.critical
        if self.is_exact and self.plan:
            return simulated_critical(self.pivot, self.standard, self.plan, self.wanted_level)
        return float(_chi_square_2(self.wanted_level))

    @cached_property
    def level(self) -> float:
        """Where the critical value was given, the level that it has."""
        if isinstance(self.critical, str):
            return self.wanted_level
        if self.is_exact and self.plan:
            levels = np.arange(1, 1000) / 1000
            values = _quantiles(self.pivot, self.standard, self.plan, levels, _FEWEST_DRAWS)
            return round(float(np.interp(self.critical, values, levels)), 3)
        return float(-np.expm1(-self.critical / 2))


def _chi_square_2(level: Real) -> Real:
    return -2 * np.log1p(-level)


@cache
def simulated_critical(pivot: Pivot, standard: Standard, plan: Plan, level: float) -> float:
    """The `level` quantile of a pivot."""
    draws = round(
        level * (1 - level) * (min(_MOST_FAILURES / plan.failures, 1) / _COVERAGE_SE) ** 2
    )
    return float(_quantiles(pivot, standard, plan, level, max(draws, _FEWEST_DRAWS)))


def _quantiles(pivot: Pivot, standard: Standard, plan: Plan, level: Real, draws: int) -> Real:
    # The excess over χ² falls as 1/r. So a large sample's is scaled down from a smaller one's,
    # and its simulation error with it.
    scale = min(_MOST_FAILURES / plan.failures, 1)
    values = []
    for failures in standard_failures(standard, plan := plan.shrunk(scale), draws):
        fit = fit_censored(data := CensoredLikelihood.planned(standard, failures, plan))
        values.append(pivot(data, fit.mu, fit.sigma))
    return np.nanquantile(np.concatenate(values), level) * scale + _chi_square_2(level) * (
        1 - scale
    )


def standard_failures(standard: Standard, plan: Plan, draws: int) -> Iterator[Array]:
    """The failure times of at least so many samples with mu 0 and sigma 1, the same every time."""
    rng = np.random.Generator(np.random.PCG64([_SEED, plan.n, plan.failures]))
    size = max(80_000 // plan.failures, 1)
    for _ in range(-(-draws // size)):
        yield plan.failure_times(standard, size, rng)
