"""Infer from a user's own sample the scheme under which it was observed.

The bootstrap resamples under that scheme, and `censim fit --study` writes a study of it. For
resampling with estimated censoring times, see Davison and Hinkley (1997), Bootstrap Methods and
their Application.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from estimators.basics.arrays import Array
from estimators.basics.errors import InputError
from estimators.curves.product_limit import FollowUp
from estimators.designs.experiment import Experiment
from estimators.designs.progressive import PlannedTest
from estimators.designs.scheme import Scheme
from estimators.designs.source import Source
from estimators.designs.steps import recorded, right_censored
from estimators.families import Distribution, Family
from estimators.families.regression import Regression
from estimators.samples.batches import Grouped, Intervals, Samples
from estimators.samples.counts import MOST_EXPANDED
from estimators.samples.given import convert

# The probability of censoring at a time is kept just below 1. The cumulative hazard then stays
# finite, so that a unit which enters later can be censored later.
_ALMOST_CERTAIN = 1 - 1e-12


@dataclass(frozen=True)
class ReverseKaplanMeier:
    """The Kaplan-Meier estimate of the distribution of the censoring times.

    Failures and censorings swap roles. At a tie, failures are taken to come first.
    """

    times: Array  # These are the censoring times, in rising order.
    hazard: Array  # This is −ln P(censoring time > t) at each of those times t.

    @classmethod
    def of(cls, time: Array, censored: Array, count: Array, entry: Array) -> "ReverseKaplanMeier":
        """Estimate it from one sample, in which each row stands for `count` units."""
        follow_up = FollowUp.sorted(
            time[None], censored[None], count[None], entry[None], events_first=False
        )
        probability = follow_up.hazards()[0][0]
        leaves = probability > 0
        hazard = np.cumsum(-np.log1p(-np.minimum(probability[leaves], _ALMOST_CERTAIN)))
        return cls(follow_up.time[0, leaves], hazard)

    def draw(self, entry: Array, size: int, rng: np.random.Generator) -> Array:
        """Draw a censoring time after each unit's entry, in the shape (size, units).

        A draw beyond the last censoring time is infinite.
        """
        passed = np.r_[0, self.hazard][np.searchsorted(self.times, entry, "right")]
        reached = passed + rng.standard_exponential((size, len(entry)))
        return np.asarray(np.r_[self.times, np.inf][np.searchsorted(self.hazard, reached)])


def _each_unit(seen: Intervals, values: Array) -> Array:
    """Repeat each row's value for every unit that the row stands for."""
    return np.repeat(values, seen.count.astype(int))


@dataclass(frozen=True)
class SameClasses(Scheme):
    """A scheme that counts values in the classes of a given table."""

    data = "grouped"
    table: Grouped

    def observe(self, source: Source) -> Grouped:
        shares = source.population.shares(self.table.bounds)
        counts = source.rng.multinomial(source.n, shares, source.size)
        return replace(self.table, counts=counts, irregular=False)

    def __str__(self) -> str:
        return "counts in the same classes"


@dataclass(frozen=True)
class SameWindows(Scheme):
    """A scheme that draws an exact value within the truncation window of each given unit."""

    data = "any"
    seen: Intervals

    def observe(self, source: Source) -> Samples:
        entry, ceiling = (_each_unit(self.seen, x) for x in (self.seen.entry, self.seen.ceiling))
        x = source.population.within(entry, ceiling, source.uniforms())
        return recorded(x, entry=entry, ceiling=ceiling)

    def __str__(self) -> str:
        return "each unit within its own truncation window"


@dataclass(frozen=True)
class SameCensoring(Scheme):
    """A scheme that right-censors at times drawn from a sample's reverse Kaplan-Meier estimate.

    The units keep their entry points and covariates.
    """

    data = "any"
    seen: Intervals

    def observe(self, source: Source) -> Samples:
        seen, population = self.seen, source.population
        entry = _each_unit(seen, seen.entry)
        covariates = {name: _each_unit(seen, x) for name, x in seen.covariates.items()}
        if isinstance(family := population.family, Regression):
            population = family.given(covariates, population.parameters)
        x = population.within(entry, np.inf, source.uniforms())
        ends = ReverseKaplanMeier.of(
            time=seen.lower, censored=seen.lower < seen.upper, count=seen.count, entry=seen.entry
        )
        end = ends.draw(entry, source.size, source.rng)
        if np.isinf(entry).all():
            return right_censored(x, end, covariates)
        return recorded(x, entry=entry, end=end, covariates=covariates)

    def __str__(self) -> str:
        words = ["censoring times from the reverse Kaplan-Meier estimate"]
        if self.seen.kind == "any":
            words.append("with each unit's own entry point")
        if self.seen.covariates:
            words.append("at its own covariates")
        return ", ".join(words)


@dataclass(frozen=True)
class SameDetectionLimits(Scheme):
    """A scheme that left-censors like a given sample, by treating that as right censoring of −x."""

    data = "interval"
    seen: Intervals

    def observe(self, source: Source) -> Samples:
        seen, x = self.seen, source.population.quantile(source.uniforms())
        limits = ReverseKaplanMeier.of(
            time=-seen.upper, censored=seen.lower < seen.upper, count=seen.count, entry=seen.entry
        )
        limit = -limits.draw(np.full(source.n, -np.inf), source.size, source.rng)
        return recorded(x, floor=limit)

    def __str__(self) -> str:
        return "detection limits from the reverse Kaplan-Meier estimate"


def scheme_of(sample: Samples, family: Family) -> Scheme | None:
    """Infer the scheme behind a batch of one sample. Return None where the data do not show it."""
    seen = sample.intervals()[0]
    is_absent, is_exact = seen.count == 0, seen.lower == seen.upper
    is_right, is_left = np.isinf(seen.upper), np.isinf(family.transform(seen.lower))
    is_right_censored = (is_absent | is_exact | is_right).all()
    if sample.covariates and not is_right_censored:
        return None
    if isinstance(sample, Grouped) or not is_exact[~is_absent].any():
        try:
            table = convert(sample, family, "grouped")
        except InputError:
            return None
        assert isinstance(table, Grouped)
        return SameClasses(table)
    if not sample.covariates and (plan := sample.plan):
        return PlannedTest(plan)
    if (seen.ceiling < np.inf).any():
        is_plain = (is_absent | is_exact).all() and not sample.covariates
        return SameWindows(seen) if is_plain else None
    if is_right_censored:
        return SameCensoring(seen)
    if (is_absent | is_exact | is_left).all() and sample.kind != "any":
        return SameDetectionLimits(seen)
    return None


def experiment_of(sample: Samples, family: Family) -> Experiment:
    """Infer the experiment behind a batch of one sample, or raise InputError."""
    if (scheme := scheme_of(sample, family)) is None:
        raise InputError(
            "a bootstrap cannot tell from these data how they were observed. "
            "Use the profile interval, or the option resampling=cases"
        )
    count = sample.intervals().count
    n = round(count.sum())
    if isinstance(scheme, SameClasses):  # A fit holds a value and five derivatives for each class.
        return Experiment(scheme=scheme, n=n, width=6 * scheme.table.width)
    if (count % 1 != 0).any() or n > MOST_EXPANDED:
        raise InputError(
            f"a bootstrap needs whole counts, of at most {MOST_EXPANDED:,} units in all"
        )
    return Experiment(scheme=scheme, n=n, width=n)


@dataclass(frozen=True)
class AsObserved:
    """A resampler that observes each bootstrap sample in the way that its own sample was."""

    samples: Samples
    shaped: Callable[[Samples], Samples] = lambda batch: batch  # for the method that is to fit it

    def __call__(
        self, row: int, population: Distribution, count: int, rng: np.random.Generator
    ) -> Iterator[Samples | int]:
        experiment = experiment_of(self.samples[row : row + 1], population.family)
        for batch in experiment.resamples(population, count, rng):
            yield batch if isinstance(batch, int) else self.shaped(batch)
