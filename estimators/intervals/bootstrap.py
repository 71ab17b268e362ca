"""The parametric bootstrap: refit an estimator on samples from each fitted distribution."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from estimators.basics.arrays import Array, Mask
from estimators.contract.results import Estimate, Failure, failed_rows, joined
from estimators.families import Distribution, Family
from estimators.families.base import Parameters
from estimators.samples.batches import Samples

MOST_FAILED = 0.2  # of the resamples. With more, the rest say too little of the tails
_NO_POPULATION = Failure("no_estimate", "there is no fitted distribution to resample")


# (row, population, count, generator) → samples that are observed as that row was, in batches
Resampler = Callable[[int, Distribution, int, np.random.Generator], Iterable[Samples]]
# (samples, their population, the generator of each) → their estimates
Refit = Callable[[Samples, Distribution, Callable[[int], np.random.Generator]], Estimate]


@dataclass(frozen=True)
class Resamples:
    """The estimates of `count` resamples of each sample, one after another."""

    family: Family
    populations: Parameters
    estimate: Estimate
    count: int

    @cached_property
    def _failed(self) -> Mask:
        return failed_rows(self.estimate.failures, self.count * len(self.populations[0]))

    def _by_sample(self, values: Array | None) -> Array:
        return np.where(self._failed, np.nan, np.nan if values is None else values).reshape(
            -1, self.count
        )

    def values(self, target: str) -> Array:
        """One row for each sample, with NaN where a resample failed."""
        return self._by_sample(self.estimate.value_of(target, self.family))

    def errors(self, target: str) -> Array:
        return self._by_sample(self.estimate.se_of(target, self.family))

    def truth(self, target: str) -> Array:
        return np.asarray(self.family.target(target, *self.populations))


def resample(
    family: Family,
    populations: Parameters,
    count: int,
    draw: Resampler,
    rng: Callable[[int], np.random.Generator],
    refit: Refit,
) -> Resamples:
    """`count` for each sample, from its own generator. A NaN population has none."""
    parts, sizes = [], []
    for row, parameters in enumerate(zip(*populations, strict=True)):
        population, stream = Distribution(family, tuple(map(float, parameters))), rng(row)
        if np.isnan(parameters).any():
            parts.append(Estimate({}, failures={_NO_POPULATION: np.ones(count, dtype=bool)}))
            sizes.append(count)
            continue
        for samples in draw(row, population, count, stream):
            found = refit(samples, population, partial(_generator, int(stream.integers(2**63))))
            parts.append(replace(found, peaks=(), posterior={}))  # those hold the samples
            sizes.append(len(samples))
    return Resamples(family, populations, joined(parts, sizes), count)


def _generator(seed: int, index: int) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(index,))))


def tail_quantiles(values: Array, level: float) -> tuple[Array, Array]:
    """The two that hold `level` of each row between them, and how many values are NaN.

    Of B values, the p quantile is number p·(B + 1). It is NaN if too many are missing.
    """
    ordered, missing = np.sort(values, axis=1), np.isnan(values).sum(axis=1)
    last = np.maximum(values.shape[1] - missing - 1, 0)
    place = np.clip(np.array([[0.5 - level / 2], [0.5 + level / 2]]) * (last + 2) - 1, 0, last)
    below, above = (
        ordered[np.arange(len(values)), x.astype(int)] for x in (np.floor(place), np.ceil(place))
    )
    share = place - np.floor(place)
    between = np.where(below == above, below, (1 - share) * below + share * above)
    return np.where(missing > MOST_FAILED * values.shape[1], np.nan, between), missing
