"""The parametric bootstrap: refit an estimator on samples from each fitted distribution.

Each sample's fitted distribution serves as a population, from which B resamples are drawn and
observed as the sample was. The distribution of their estimates θ* around the population's value θ̂
stands in for that of θ̂ around the truth. `kinds.py` makes intervals from them.

Source: Davison and Hinkley (1997), Bootstrap Methods and their Application.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from estimators.basics.arrays import Array, Mask
from estimators.contract.results import Estimate, Failure, failed_rows, joined
from estimators.designs.trial import is_endless
from estimators.families import Distribution, Family
from estimators.families.base import Parameters
from estimators.families.fitted import Fitted
from estimators.samples.batches import Samples

# If more than this share of the resamples fail, the rest say too little about the tails.
MOST_FAILED = 0.2
_NO_POPULATION = Failure("no_estimate", "there is no fitted distribution to resample")
_ENDLESS = Failure("no_estimate", "the test would never end, since a share never fails")


# (row, population, count, generator) → samples that are observed as that row was, in batches.
# A number stands for so many that could not be drawn.
Resampler = Callable[[int, Distribution, int, np.random.Generator], Iterable[Samples | int]]
# (samples, their population, the generator of each) → their estimates
Refit = Callable[[Samples, Distribution, Callable[[int], np.random.Generator]], Estimate]


@dataclass(frozen=True)
class Resamples:
    """The estimates from `count` resamples of each sample of a batch."""

    family: Family
    populations: Parameters  # the fitted distribution of each sample
    estimate: Estimate  # of every resample: those of the first sample, then of the second, ...
    count: int

    @cached_property
    def _failed(self) -> Mask:
        return failed_rows(self.estimate.failures, self.count * len(self.populations[0]))

    def _by_sample(self, values: Array | None) -> Array:
        masked = np.where(self._failed, np.nan, np.nan if values is None else values)
        return masked.reshape(-1, self.count)

    def values(self, target: str) -> Array:
        """Return a target's estimates, shaped (sample, resample), with NaN where one failed."""
        return self._by_sample(self.estimate.value_of(target, self.family))

    def errors(self, target: str) -> Array:
        """Return the standard errors of those estimates, in the same shape."""
        return self._by_sample(self.estimate.se_of(target, self.family))

    def truth(self, target: str) -> Array:
        """Return the target's value in the population that each sample was resampled from."""
        return np.asarray(self.family.target(target, *self.populations))


def resample(
    family: Family,
    populations: Parameters,
    count: int,
    draw: Resampler,
    rng: Callable[[int], np.random.Generator],
    refit: Refit,
) -> Resamples:
    """Draw and refit `count` resamples of each sample, from that sample's own generator.

    Where a population's parameters are NaN, all its resamples count as failed.
    """
    parts, sizes = [], []
    for row, parameters in enumerate(zip(*populations, strict=True)):
        population = Fitted(family, tuple(map(float, parameters)))
        stream = rng(row)
        for samples in (
            [count] if np.isnan(parameters).any() else draw(row, population, count, stream)
        ):
            if isinstance(samples, int):
                parts.append(Estimate({}, failures={_NO_POPULATION: np.ones(samples, dtype=bool)}))
                sizes.append(samples)
                continue
            seed = int(stream.integers(2**63))
            found = _refit_those_that_end(refit, samples, population, partial(_generator, seed))
            # Likelihoods and posteriors are not needed, and would keep much in memory.
            parts.append(replace(found, peaks=(), posterior={}))
            sizes.append(len(samples))
    return Resamples(family, populations, estimate=joined(parts, sizes), count=count)


def _refit_those_that_end(
    refit: Refit,
    samples: Samples,
    population: Distribution,
    rng: Callable[[int], np.random.Generator],
) -> Estimate:
    """Refit a batch. A resample fails if its test waits for a unit that never fails."""
    if not population.cured_share or not (endless := is_endless(samples)).any():
        return refit(samples, population, rng)
    if endless.all():
        return Estimate({}, failures={_ENDLESS: endless})
    # Another resample stands in for each, so that the rest keep their places.
    found = refit(
        samples[np.where(endless, endless.argmin(), np.arange(len(samples)))], population, rng
    )
    return replace(found, failures={_ENDLESS: endless, **found.failures})


def _generator(seed: int, index: int) -> np.random.Generator:
    """Return the generator that a randomised estimator gets for one resample."""
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(index,))))


def tail_quantiles(values: Array, level: float) -> tuple[Array, Array]:
    """Return the central `level` interval of each row, shaped (2, row), and its count of NaNs.

    Of B values that are not NaN, the p quantile is order statistic p·(B + 1), interpolated
    linearly. The limits are NaN if the share of missing values is over `MOST_FAILED`.
    """
    ordered, missing = np.sort(values, axis=1), np.isnan(values).sum(axis=1)
    last = np.maximum(values.shape[1] - missing - 1, 0)
    p = np.array([[0.5 - level / 2], [0.5 + level / 2]])
    place = np.clip(p * (last + 2) - 1, 0, last)  # counted from 0
    rows = np.arange(len(values))
    below = ordered[rows, np.floor(place).astype(int)]
    above = ordered[rows, np.ceil(place).astype(int)]
    share = place - np.floor(place)
    between = np.where(below == above, below, (1 - share) * below + share * above)
    return np.where(missing > MOST_FAILED * values.shape[1], np.nan, between), missing
