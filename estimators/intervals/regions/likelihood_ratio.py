"""The likelihood-ratio confidence set for (mu, sigma).

With ℓ the log-likelihood, it holds the parameters at which

    2·(ℓ(mu_hat, sigma_hat) − ℓ(mu, sigma)) ≤ critical value.

For complete, Type II and progressively censored samples the statistic is a pivot, so its critical
value can be simulated. Otherwise it is that of χ² on two degrees of freedom.

Source: Meeker and Escobar (1998), Statistical Methods for Reliability Data.
"""

from dataclasses import replace

import numpy as np

from estimators.basics.arrays import ALL, Array, Mask, Rows, batches
from estimators.basics.options import Probability
from estimators.contract.method import region
from estimators.families import LocationScale
from estimators.families.location_scale import LocationScaleLaw
from estimators.fitting.censored import CensoredLikelihood
from estimators.fitting.censored_mle import censored_likelihood, covariances
from estimators.fitting.likelihood import Likelihood, Observed
from estimators.fitting.routes import maximum
from estimators.fitting.standardisation import Standardisation
from estimators.intervals.regions.base import Region
from estimators.intervals.regions.calibration import Critical, Threshold, simulated_critical
from estimators.intervals.regions.contour import Contour
from estimators.samples.batches import RightCensored, Samples
from estimators.samples.plans import Plan
from estimators.solver.iteration import iterate

_ALMOST_ALL = 1 - 1e-13  # A set that reaches this share of the way to v = 0 counts as unbounded.
# A secant step leaves an error of the order of the product of the last two misses.
_SECANT_TOLERANCE = 1e-10
_BRACKET_TOLERANCE = 1e-14  # A bracket this narrow, relative to the radius, is near rounding.


def calibrate(family: LocationScale, plan: Plan, level: float) -> float:
    """Simulate the critical value of the statistic under a plan."""
    return simulated_critical(_pivot, family.standard, plan, level)


@region(data="interval", calibrate=calibrate)
def likelihood_ratio(
    samples: Samples,
    family: LocationScale,
    *,
    level: Probability = 0.95,
    critical: Critical = "simulated",
) -> Region:
    """The likelihood-ratio confidence set: exact for complete and Type II samples, else χ²."""
    threshold = Threshold(
        _pivot, family.standard, samples.plan, critical=critical, nominal_level=level
    )
    return LikelihoodContour(samples, family, threshold)


class LikelihoodContour(Contour):
    """The likelihood-ratio set of each sample.

    The data are standardised by their own MLE, so that the likelihood is a function of (u, v).
    """

    def __init__(self, samples: Samples, family: LocationScale, threshold: Threshold) -> None:
        fit = maximum(samples, family)
        mu, sigma = fit.values["mu"], fit.values["sigma"]
        super().__init__(fit, family, threshold, covariances(fit, sigma))
        self.likelihood: CensoredLikelihood | Likelihood
        if isinstance(samples, RightCensored):
            data = censored_likelihood(samples, family)
            self.likelihood = replace(data, y=Standardisation(mu, sigma)(data.y))
        else:
            law = LocationScaleLaw(family.standard)
            self.likelihood = Likelihood(
                Observed.of(samples, family), law, Standardisation(mu, sigma), sigma
            )
        self.peak = self.likelihood.value(ALL, np.zeros(len(samples)), np.ones(len(samples)))
        self._width = samples.width

    def statistic(self, rows: Rows, u: Array, v: Array) -> Array:
        index = np.arange(len(self.peak))[rows]
        parts = batches(len(index), self._width)
        values = [self.likelihood.value(index[part], u[part], v[part]) for part in parts]
        return np.asarray(2 * (self.peak[index] - np.concatenate(values)))

    def radius(self, rows: Array, du: Array, dv: Array, reach: Array) -> Array:
        """Solve for the radius by the secant method on √statistic, which is nearly linear in it.

        A step that would leave the bracket, or that looks wild, gives way to bisection or doubling.
        """
        goal, farthest = np.sqrt(self.critical), reach * _ALMOST_ALL

        def step(rays: Rows, state: Array) -> tuple[Array, Mask]:
            radius, before, miss_before, inside, outside = state
            statistic = self.statistic(rows[rays], radius * du[rays], 1 + radius * dv[rays])
            miss = np.sqrt(np.maximum(statistic, 0)) - goal
            inside, outside = (
                np.where(miss < 0, radius, inside),
                np.where(miss < 0, outside, radius),
            )
            new = radius - miss * (radius - before) / (miss - miss_before)
            is_safe = (new >= inside) & (new <= np.minimum(outside, 4 * radius))
            is_safe &= np.abs(miss - miss_before) < 4 * goal
            new = np.where(is_safe, new, np.minimum((inside + outside) / 2, 2 * radius))
            done = is_safe & (np.abs(miss * miss_before) < _SECANT_TOLERANCE)
            done |= outside - inside < _BRACKET_TOLERANCE * radius
            return np.array([new, radius, miss, inside, outside]), done

        zero = np.zeros(len(rows))
        start = np.array([np.minimum(goal, 0.9 * farthest), zero, zero - goal, zero, farthest])
        radius = iterate(step, start, limit=200)[0][0]
        return np.where(radius > farthest * _ALMOST_ALL, reach, radius)


def _pivot(data: CensoredLikelihood, mu: Array, sigma: Array) -> Array:
    """Return the statistic at the true parameters (0, 1), given the estimates mu and sigma."""
    at_truth = data.value(ALL, np.zeros_like(mu), np.ones_like(mu))
    return np.asarray(2 * (data.value(ALL, -mu / sigma, 1 / sigma) - at_truth))
