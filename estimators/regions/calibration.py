"""Critical values of pivots, by seeded simulation."""

from collections.abc import Callable
from functools import cache
from typing import Literal

import numpy as np

from estimators.arrays import Array
from estimators.families import Standard
from estimators.likelihood.censored import CensoredLikelihood, fit_censored
from estimators.options import Positive

Critical = Literal["simulated", "chi2"] | Positive
# The statistic at the true parameters (0, 1), from the data and the fitted mu and sigma.
Pivot = Callable[[CensoredLikelihood, Array, Array], Array]

_COVERAGE_SE = 0.00025  # a quarter of the 0.001 within which coverage must meet the level
_MOST_FAILURES = 40
_SEED = 20_130_473


def chi_square_2(level: float) -> float:
    return float(-2 * np.log1p(-level))


@cache
def simulated_critical(pivot: Pivot, standard: Standard, n: int, r: int, level: float) -> float:
    """The `level` quantile of a pivot in samples of n that end at failure r."""
    # The excess over χ² falls as 1/r. So a large sample's is scaled down from a smaller one's,
    # and its simulation error with it.
    scale = min(_MOST_FAILURES / r, 1)
    draws = max(round(level * (1 - level) * (scale / _COVERAGE_SE) ** 2), 200_000)
    quantile = np.nanquantile(
        _draws(pivot, standard, round(n * scale), round(r * scale), draws), level
    )
    return float(quantile * scale + chi_square_2(level) * (1 - scale))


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
