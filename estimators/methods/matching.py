"""The method of moments and percentile matching, for counts in classes. Both ignore truncation.

`moments` equates the family's mean and standard deviation to those of the class midpoints.
`percentile_matching` solves F(x) = p at two class bounds x, where p is the share of the counts
below x. Each has a closed form, or reduces to one monotone equation that is solved by bisection.

Source: Klugman, Panjer and Willmot (2012), Loss Models: From Data to Decisions.
"""

import numpy as np

from estimators.basics.arrays import Array, Pair, row_dot
from estimators.basics.options import Probability
from estimators.contract.method import estimator
from estimators.contract.results import Estimate, Failure
from estimators.families import Family, LocationScale, Pareto
from estimators.samples.batches import Grouped
from estimators.solver.iteration import bisect

ONE_CLASS = Failure("no_estimate", "all counts lie in one class")
LIGHT_TAIL = Failure("no_estimate", "the data vary less than any Pareto distribution does")
NO_BOUNDS = Failure("no_estimate", "no two class bounds have different shares below them")


@estimator(batched=True, data="grouped", families=(LocationScale, Pareto), can=())
def moments(samples: Grouped, family: Family) -> Estimate:
    """Match the first two moments of the class midpoints, ignoring truncation."""
    bounds = np.maximum(samples.bounds, 0) if family.positive else samples.bounds
    lower, upper = bounds[:-1], bounds[1:]
    # An open class is counted at its one finite bound.
    midpoint = (
        np.where(np.isinf(lower), upper, lower) + np.where(np.isinf(upper), lower, upper)
    ) / 2
    share = samples.counts / samples.counts.sum(axis=1, keepdims=True)
    mean = row_dot(share, midpoint)
    unit = np.where(share > 0, np.abs(midpoint), 0).max(axis=1)  # keeps the squares finite
    deviation = np.where(share > 0, (midpoint - mean[:, None]) / unit[:, None], 0)
    sd = unit * np.sqrt(row_dot(share, deviation**2))
    failures = {ONE_CLASS: np.count_nonzero(share, axis=1) < 2}
    if not isinstance(family, LocationScale):
        # The Pareto has mean = scale/(shape − 1) and (sd/mean)² = shape/(shape − 2).
        shape = 2 / (1 - (mean / sd) ** 2)
        failures[LIGHT_TAIL] = sd <= mean
        return Estimate.of(family, (shape, (shape - 1) * mean), failures)
    return Estimate.of(family, _location_scale_moments(family, mean, sd), failures)


def _location_scale_moments(family: LocationScale, mean: Array, sd: Array) -> Pair:
    """Return the (mu, sigma) at which the family has this mean and standard deviation."""
    standard = family.standard
    if not family.positive:
        sigma = sd / standard.sd
        return mean - sigma * standard.mean, sigma

    # With K = `log_mgf`, the first two raw moments have ln(m₂/m₁²) = K(2·sigma) − 2·K(sigma).
    def excess(log_sigma: Array) -> Array:
        sigma = np.exp(log_sigma)
        ratio = standard.log_mgf(2 * sigma) - 2 * standard.log_mgf(sigma)
        return np.asarray(ratio - np.log1p((sd / mean) ** 2))

    sigma = np.exp(bisect(excess, np.full_like(mean, -20), 5))
    return np.log(mean) - standard.log_mgf(sigma), sigma


@estimator(batched=True, data="grouped", families=(LocationScale, Pareto), can=())
def percentile_matching(
    samples: Grouped, family: Family, *, percentiles: tuple[Probability, Probability] = (0.25, 0.75)
) -> Estimate:
    """Match F at the two class bounds nearest to two percentiles, ignoring truncation."""
    running = samples.counts.cumsum(axis=1)
    below = running / running[:, -1:]  # the share below each class's upper bound
    rows = np.arange(len(samples))
    usable = (below > 0) & (below < 1)
    first = np.where(usable, np.abs(below - percentiles[0]), np.inf).argmin(axis=1)
    usable &= below != below[rows, first, None]
    second = np.where(usable, np.abs(below - percentiles[1]), np.inf).argmin(axis=1)
    index = np.sort([first, second], axis=0)
    p, x = below[rows, index], samples.bounds[1:][index]
    failures = {NO_BOUNDS: ~usable.any(axis=1)}

    if isinstance(family, LocationScale):
        y, z = family.transform(x), family.standard.quantile(p)
        sigma = (y[1] - y[0]) / (z[1] - z[0])
        return Estimate.of(family, (y[0] - sigma * z[0], sigma), failures)

    # The Pareto's cumulative hazard is shape·ln(1 + x/scale). Its ratio at the two bounds is free
    # of the shape, which leaves one equation in ln(scale/x[0]).
    hazard = -np.log1p(-p)

    def excess(log_scale: Array) -> Array:
        growth = np.log1p(x / x[0] * np.exp(-log_scale))
        return np.asarray(growth[1] / growth[0] - hazard[1] / hazard[0])

    scale = x[0] * np.exp(bisect(excess, np.full(len(rows), -600.0), 40, steps=70))
    failures[LIGHT_TAIL] = hazard[1] / hazard[0] >= x[1] / x[0]
    return Estimate.of(family, (hazard[0] / np.log1p(x[0] / scale), scale), failures)
