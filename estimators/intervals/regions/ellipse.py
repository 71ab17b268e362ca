"""The Cheng-Iles confidence set for complete samples: a Wald ellipse in the expected information.

With u = (mu_hat − mu)/sigma and v = sigma_hat/sigma, it holds the parameters at which

    n·(k₀·u² + 2·k₁·u·(v − 1) + k₂·(v − 1)²) ≤ critical value.

Here k₀, k₁ and k₂ are the entries of the Fisher information of one standard observation. The
statistic is a pivot, so its critical value can be simulated.

Source: Cheng and Iles (1983), Confidence bands for cumulative distribution functions of continuous
random variables.
"""

from functools import cache

import numpy as np

from estimators.basics.arrays import Array, Rows
from estimators.basics.options import Probability
from estimators.contract.method import region
from estimators.contract.results import Estimate
from estimators.families import LocationScale, Standard
from estimators.families.quadrature import expectation
from estimators.fitting.censored import CensoredLikelihood
from estimators.intervals.regions.base import Region
from estimators.intervals.regions.calibration import Critical, Threshold, simulated_critical
from estimators.intervals.regions.contour import Contour
from estimators.methods.mle import mle
from estimators.samples.batches import RightCensored
from estimators.samples.plans import Plan


def calibrate(family: LocationScale, plan: Plan, level: float) -> float:
    """Simulate the critical value of the statistic under a plan."""
    return simulated_critical(_pivot, family.standard, plan, level)


@region(data="complete", calibrate=calibrate)
def ellipse(
    samples: RightCensored,
    family: LocationScale,
    *,
    level: Probability = 0.95,
    critical: Critical = "simulated",
) -> Region:
    """The Cheng-Iles confidence set and band."""
    threshold = Threshold(
        _pivot, family.standard, samples.plan, critical=critical, nominal_level=level
    )
    return Ellipse(mle(samples, family), family, threshold, samples.n)


class Ellipse(Contour):
    """The Cheng-Iles set of each sample, which is an exact ellipse in (u, v)."""

    def __init__(self, fit: Estimate, family: LocationScale, threshold: Threshold, n: int) -> None:
        self.n = n
        k0, k1, k2 = _information(family.standard)
        inverse = np.array([[k2], [-k1], [k0]]) / (n * (k0 * k2 - k1**2))
        super().__init__(fit, family, threshold, inverse)

    def statistic(self, rows: Rows, u: Array, v: Array) -> Array:
        return self.n * _quadratic(self.family.standard, u, v - 1)

    def radius(self, rows: Array, du: Array, dv: Array, reach: Array) -> Array:
        # Every direction (du, dv) is scaled so that the statistic is 1 at its end.
        return np.asarray(np.minimum(np.sqrt(self.critical), reach))


@cache
def _information(standard: Standard) -> tuple[float, float, float]:
    """Return (k₀, k₁, k₂): the information of one observation about (mu, sigma), at sigma 1."""
    # These are the two scores with their signs reversed, which leaves the products unchanged.
    by_mu = standard.pdf_slopes(standard.nodes)[0]
    by_sigma = 1 + standard.nodes * by_mu
    k0, k1, k2 = expectation(np.array([by_mu**2, by_mu * by_sigma, by_sigma**2]))
    return float(k0), float(k1), float(k2)


def _quadratic(standard: Standard, m: Array, s: Array) -> Array:
    """Return the information's quadratic form in the errors m of mu and s of sigma."""
    k0, k1, k2 = _information(standard)
    return np.asarray(k0 * m**2 + 2 * k1 * m * s + k2 * s**2)


def _pivot(data: CensoredLikelihood, mu: Array, sigma: Array) -> Array:
    """Return the statistic at the true parameters (0, 1), given the estimates mu and sigma."""
    return np.asarray(data.y.shape[1] * _quadratic(data.standard, mu, sigma - 1))
