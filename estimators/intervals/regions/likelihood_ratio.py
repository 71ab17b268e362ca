"""The set where twice the drop in log-likelihood stays below a critical value."""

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

_BRINK = 1 - 1e-13  # of the way to v = 0: a set that gets this far is unbounded


def calibrate(family: LocationScale, plan: Plan, level: float) -> float:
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
    threshold = Threshold(_pivot, family.standard, samples.plan, critical, level)
    return LikelihoodContour(samples, family, threshold)


class LikelihoodContour(Contour):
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
        """The secant method on √statistic, which is nearly linear along a ray, in a bracket."""
        goal, brink = np.sqrt(self.critical), reach * _BRINK

        def step(rays: Rows, state: Array) -> tuple[Array, Mask]:
            at, before, miss_before, inside, outside = state
            statistic = self.statistic(rows[rays], at * du[rays], 1 + at * dv[rays])
            miss = np.sqrt(np.maximum(statistic, 0)) - goal
            inside, outside = np.where(miss < 0, at, inside), np.where(miss < 0, outside, at)
            new = at - miss * (at - before) / (miss - miss_before)
            tame = (new >= inside) & (new <= np.minimum(outside, 4 * at))
            tame &= np.abs(miss - miss_before) < 4 * goal
            new = np.where(tame, new, np.minimum((inside + outside) / 2, 2 * at))
            # A secant step leaves an error of the order of the last two misses' product.
            done = (tame & (np.abs(miss * miss_before) < 1e-10)) | (outside - inside < 1e-14 * at)
            return np.array([new, at, miss, inside, outside]), done

        zero = np.zeros(len(rows))
        start = np.array([np.minimum(goal, 0.9 * brink), zero, zero - goal, zero, brink])
        radius = iterate(step, start, limit=200)[0][0]
        return np.where(radius > brink * _BRINK, reach, radius)


def _pivot(data: CensoredLikelihood, mu: Array, sigma: Array) -> Array:
    at_truth = data.value(ALL, np.zeros_like(mu), np.ones_like(mu))
    return np.asarray(2 * (data.value(ALL, -mu / sigma, 1 / sigma) - at_truth))
