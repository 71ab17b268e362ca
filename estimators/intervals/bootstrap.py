"""The bootstrap: refit an estimator on resamples of each sample.

In the parametric one, a sample's fitted distribution serves as a population, from which B resamples
are drawn and observed as the sample was. `cases.py` draws from the sample itself. The distribution
of the estimates θ* around the population's value θ̂ stands in for that of θ̂ around the truth.
`kinds.py` makes intervals from them.

Source: Davison and Hinkley (1997), Bootstrap Methods and their Application.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from estimators.basics.arrays import Array, Mask
from estimators.contract.joining import joined
from estimators.contract.results import Estimate, Failure, failed_rows
from estimators.designs.trial import is_endless
from estimators.families import Distribution, Family
from estimators.families.readings import Query
from estimators.samples.batches import Samples

# If more than this share of the resamples fail, the rest say too little about the tails.
MOST_FAILED = 0.2
_NO_POPULATION = Failure("no_estimate", "there is no fitted distribution to resample")
_ENDLESS = Failure("no_estimate", "the test would never end, since a share never fails")

Generators = Callable[[int], np.random.Generator]  # It makes the generator of a row.
# (row, population, count, generator) → samples that are observed as that row was, in batches.
# A number stands for so many that could not be drawn.
Resampler = Callable[[int, Distribution, int, np.random.Generator], Iterable[Samples | int]]
Refit = Callable[[Samples, Generators], Estimate]


@dataclass(frozen=True)
class Resamples:
    """The estimates from `count` resamples of each of `size` samples."""

    family: Family
    estimate: Estimate  # of every resample: those of the first sample, then of the second, ...
    size: int
    count: int

    @cached_property
    def _failed(self) -> Mask:
        return failed_rows(self.estimate.failures, self.count * self.size)

    def _by_sample(self, values: Array | None) -> Array:
        masked = np.where(self._failed, np.nan, np.nan if values is None else values)
        return masked.reshape(-1, self.count)

    def values(self, target: str) -> Array:
        """Return a target's estimates, shaped (sample, resample), with NaN where one failed."""
        return self._by_sample(self.estimate.value_of(target, self.family))

    def errors(self, target: str) -> Array:
        """Return the standard errors of those estimates, in the same shape."""
        return self._by_sample(self.estimate.se_of(target, self.family))


def refitted(
    batches: Iterable[Samples | int], refit: Refit, stream: np.random.Generator
) -> Estimate:
    """Refit the resamples of one sample. A randomised estimator is seeded from its stream."""
    parts, sizes = [], []
    for samples in batches:
        if isinstance(samples, int):
            parts.append(Estimate({}, failures={_NO_POPULATION: np.ones(samples, dtype=bool)}))
            sizes.append(samples)
        else:
            parts.append(refit(samples, partial(_generator, int(stream.integers(2**63)))))
            sizes.append(len(samples))
    return joined(parts, sizes)


def settled(estimate: Estimate, family: Family, targets: Sequence[str]) -> Estimate:
    """Keep only what the targets need. Likelihoods and curves would hold much memory."""
    values, se = dict(estimate.values), dict(estimate.se)
    for target in (x for x in targets if x not in values):
        if estimate.reader and (reading := estimate.reader.read(Query(target), family)):
            # To leave out the quantiles that a curve does not reach would cut off one tail.
            values[target] = reading.value if reading.extended is None else reading.extended
            if reading.se is not None:
                se[target] = reading.se
    return replace(estimate, values=values, se=se, reader=None, peaks=(), posterior={})


def refit_those_that_end(refit: Refit, samples: Samples, rng: Generators) -> Estimate:
    """Refit a batch. A resample fails if its test waits for a unit that never fails."""
    if not (endless := is_endless(samples)).any():
        return refit(samples, rng)
    if endless.all():
        return Estimate({}, failures={_ENDLESS: endless})
    # Another resample stands in for each, so that the rest keep their places.
    found = refit(samples[np.where(endless, endless.argmin(), np.arange(len(samples)))], rng)
    return replace(found, failures={_ENDLESS: endless, **found.failures})


def _generator(seed: int, index: int) -> np.random.Generator:
    """Return the generator that a randomised estimator gets for one resample."""
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(index,))))


def tail_quantiles(values: Array, level: float) -> tuple[Array, Array]:
    """Return the central `level` interval of each row, shaped (2, row), and its count of NaNs.

    Of B values that are not NaN, the p quantile is order statistic p·(B + 1).
    """
    p = np.array([[0.5 - level / 2], [0.5 + level / 2]])
    return order_statistics(values, lambda count: p * (count + 1) - 1)


def order_statistics(values: Array, place_of: Callable[[Array], Array]) -> tuple[Array, Array]:
    """Interpolate each row's ordered values, and count its NaNs.

    `place_of` maps the number of values that are not NaN to places, which count from 0. The result
    is NaN if the share of missing values is over `MOST_FAILED`.
    """
    ordered, missing = np.sort(values, axis=1), np.isnan(values).sum(axis=1)
    last = np.maximum(values.shape[1] - missing - 1, 0)
    wanted = place_of(last + 1)
    place, rows = np.clip(np.nan_to_num(wanted), 0, last), np.arange(len(values))
    below = ordered[rows, np.floor(place).astype(int)]
    above = ordered[rows, np.ceil(place).astype(int)]
    share = place - np.floor(place)
    between = np.where(below == above, below, (1 - share) * below + share * above)
    is_unknown = (missing > MOST_FAILED * values.shape[1]) | np.isnan(wanted)
    return np.where(is_unknown, np.nan, between), missing


def acceleration(strata: Iterable[tuple[Array, Array]]) -> float:
    """Return the acceleration of a BCa interval, from each stratum's jackknife and its weights.

    It is a sixth of the skewness of the estimate's linear part. See Efron and Tibshirani (1993), An
    Introduction to the Bootstrap, equations 14.15 and 15.36.
    """
    influences, weights = [], []
    for values, weight in strata:
        is_usable, m = np.isfinite(values), weight.sum()
        if weight[~is_usable].sum() > MOST_FAILED * m:
            return np.nan
        values, weight = values[is_usable] - values[is_usable][0], weight[is_usable]
        influences.append((m - 1) / m * (np.average(values, weights=weight) - values))
        weights.append(weight)
    u, w = np.concatenate(influences), np.concatenate(weights)
    if not (largest := np.abs(u).max()):
        return 0.0
    u = u / largest  # This keeps the cubes from overflowing.
    return float(np.sum(w * u**3) / (6 * np.sum(w * u**2) ** 1.5))
