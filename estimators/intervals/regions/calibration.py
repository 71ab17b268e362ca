"""Critical values of pivots, by seeded simulation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal

import numpy as np

from estimators.basics.arrays import Array, Real
from estimators.basics.options import Positive
from estimators.families import Standard
from estimators.fitting.censored import CensoredLikelihood, fit_censored

Critical = Literal["simulated", "chi2"] | Positive
LevelKind = Literal["exact", "asymptotic", "given"]
# The statistic at the true parameters (0, 1), from the data and the fitted mu and sigma.
Pivot = Callable[[CensoredLikelihood, Array, Array], Array]

_COVERAGE_SE = 0.00025  # a quarter of the 0.001 within which coverage must meet the level
_MOST_FAILURES = 40
_FEWEST_DRAWS = 200_000
_SEED = 20_130_473


def level_kind(critical: Critical, failures: int | None) -> LevelKind:
    """What becomes of the level. `failures` is their number where the design fixes it."""
    if not isinstance(critical, str):
        return "given"
    return "exact" if critical == "simulated" and (failures or 0) > 1 else "asymptotic"


@dataclass(frozen=True)
class Threshold:
    """The critical value of a pivot that tends to χ² on two degrees of freedom."""

    pivot: Pivot
    standard: Standard
    design: tuple[int, int] | None  # n and r: the statistic is a pivot under Type II censoring
    critical: Critical
    wanted_level: float

    @property
    def is_exact(self) -> bool:
        """Whether `level` holds in samples of this size, and not just in large ones."""
        return self.critical != "chi2" and self.design is not None and self.design[1] > 1

    @cached_property
    def value(self) -> float:
        if not isinstance(self.critical, str):
            return self.critical
        if self.is_exact and self.design:
            return simulated_critical(self.pivot, self.standard, *self.design, self.wanted_level)
        return float(_chi_square_2(self.wanted_level))

    @cached_property
    def level(self) -> float:
        """Where the critical value was given, the level that it has."""
        if isinstance(self.critical, str):
            return self.wanted_level
        if self.is_exact and self.design:
            levels = np.arange(1, 1000) / 1000
            values = _quantiles(self.pivot, self.standard, *self.design, levels, _FEWEST_DRAWS)
            return round(float(np.interp(self.critical, values, levels)), 3)
        return float(-np.expm1(-self.critical / 2))


def _chi_square_2(level: Real) -> Real:
    return -2 * np.log1p(-level)


@cache
def simulated_critical(pivot: Pivot, standard: Standard, n: int, r: int, level: float) -> float:
    """The `level` quantile of a pivot in samples of n that end at failure r."""
    draws = round(level * (1 - level) * (min(_MOST_FAILURES / r, 1) / _COVERAGE_SE) ** 2)
    return float(_quantiles(pivot, standard, n, r, level, max(draws, _FEWEST_DRAWS)))


def _quantiles(pivot: Pivot, standard: Standard, n: int, r: int, level: Real, draws: int) -> Real:
    # The excess over χ² falls as 1/r. So a large sample's is scaled down from a smaller one's,
    # and its simulation error with it.
    scale = min(_MOST_FAILURES / r, 1)
    values = _draws(pivot, standard, round(n * scale), round(r * scale), draws)
    return np.nanquantile(values, level) * scale + _chi_square_2(level) * (1 - scale)


def _draws(pivot: Pivot, standard: Standard, n: int, r: int, draws: int) -> Array:
    rng = np.random.Generator(np.random.PCG64([_SEED, n, r]))
    size, values = 80_000 // r, []
    for _ in range(-(-draws // size)):
        # Rényi's representation gives the r smallest of n, in order, at a cost of r.
        hazard = np.cumsum(rng.standard_exponential((size, r)) / np.arange(n, n - r, -1), axis=1)
        data = CensoredLikelihood(standard, standard.quantile(-np.expm1(-hazard)), None, n - r)
        fit = fit_censored(data)
        values.append(pivot(data, fit.mu, fit.sigma))
    return np.concatenate(values)
