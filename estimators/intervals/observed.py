"""Resample a user's own data, whose design has to be read from the sample itself."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from estimators.basics.arrays import Array
from estimators.basics.errors import InputError
from estimators.families import Distribution, Family
from estimators.families.regression import Regression
from estimators.samples.batches import Grouped, Intervals, RightCensored, Samples
from estimators.samples.given import MOST_EXPANDED, convert, observations
from estimators.samples.plans import Plan

Draw = Callable[[Distribution, int, np.random.Generator], Samples]


@dataclass(frozen=True)
class Design:
    draw: Draw
    in_words: str
    width: int  # of a resample


def design_of(sample: Samples, family: Family) -> Design:
    """Of a batch of one sample. Raises InputError where the data do not show it."""
    seen = sample.intervals()[0]
    present, exact = seen.count > 0, seen.lower == seen.upper
    if isinstance(family, Regression) and not (exact | np.isinf(seen.upper))[present].all():
        raise InputError(_UNKNOWN)
    if isinstance(sample, Grouped) or not exact[present].any():
        return _classes(sample, family)
    if (seen.count % 1 != 0).any() or seen.count.sum() > MOST_EXPANDED:
        raise InputError(
            f"a bootstrap needs whole counts, of at most {MOST_EXPANDED:,} units in all"
        )
    n = int(seen.count.sum())
    if not sample.covariates and (plan := sample.plan):
        ending = (
            f"each test ending at failure {plan.failures:,}"
            if plan.failures < n
            else "no censoring"
        )
        ending = ending if plan.is_type2 else "the same withdrawals at each failure"
        return Design(partial(_planned, plan), ending, n)
    right, left = np.isinf(seen.upper), np.isinf(family.transform(seen.lower))
    words = "censoring times from the reverse Kaplan-Meier estimate"
    if (seen.ceiling < np.inf).any():
        if exact[present].all() and not sample.covariates:
            return Design(partial(_windowed, seen), "each unit within its own truncation window", n)
    elif (exact | right)[present].all():
        censoring = ReverseKaplanMeier.of(seen.lower, ~exact, seen.count, seen.entry)
        entry = np.repeat(seen.entry, seen.count.astype(int))
        kept = ", with each unit's own entry point" * (sample.kind == "any")
        kept += ", at its own covariates" * bool(sample.covariates)
        x = {
            name: np.repeat(each, seen.count.astype(int)) for name, each in seen.covariates.items()
        }
        return Design(partial(_right_censored, censoring, entry, x), words + kept, n)
    elif (exact | left)[present].all() and sample.kind != "any":
        mirrored = ReverseKaplanMeier.of(-seen.upper, ~exact, seen.count, seen.entry)
        return Design(
            partial(_left_censored, mirrored, n),
            words.replace("censoring times", "detection limits"),
            n,
        )
    raise InputError(_UNKNOWN)


_UNKNOWN = (
    "a bootstrap cannot tell from these data how they were observed. Use the profile interval"
)


def _classes(sample: Samples, family: Family) -> Design:
    try:
        table = convert(sample, family, "grouped")
    except InputError:
        raise InputError(_UNKNOWN) from None
    assert isinstance(table, Grouped)

    def draw(population: Distribution, size: int, rng: np.random.Generator) -> Samples:
        counts = rng.multinomial(round(table.counts.sum()), population.shares(table.bounds), size)
        return replace(table, counts=counts, irregular=False)

    return Design(draw, "counts in the same classes", 6 * table.width)


def _planned(plan: Plan, population: Distribution, size: int, rng: np.random.Generator) -> Samples:
    return RightCensored.planned(population.at_hazard(plan.hazards(rng, size)), plan)


def _windowed(
    seen: Intervals, population: Distribution, size: int, rng: np.random.Generator
) -> Samples:
    entry, ceiling = (np.repeat(end, seen.count.astype(int)) for end in (seen.entry, seen.ceiling))
    x = population.within(entry, ceiling, rng.random((size, len(entry))))
    return observations(x, entry=entry, ceiling=ceiling)


@dataclass(frozen=True)
class ReverseKaplanMeier:
    """The distribution of the censoring times. At a tie, failures come first."""

    times: Array
    hazard: Array  # −ln P(censored later), at each

    @classmethod
    def of(cls, time: Array, censored: Array, count: Array, entry: Array) -> "ReverseKaplanMeier":
        times, index = np.unique(time[censored & (count > 0)], return_inverse=True)
        leaving = np.bincount(index, count[censored & (count > 0)], len(times))

        def from_on(values: Array, side: Literal["left", "right"]) -> Array:
            order = np.argsort(values)
            later = np.r_[np.cumsum(count[order][::-1])[::-1], 0]
            return np.asarray(later[np.searchsorted(values[order], times, side)])

        at_risk = np.maximum(from_on(time, "right") - from_on(entry, "left"), 0) + leaving
        # Just short of certain, so that a unit which enters later can be censored later.
        return cls(times, np.cumsum(-np.log1p(-np.minimum(leaving / at_risk, 1 - 1e-12))))

    def draw(self, entry: Array, size: int, rng: np.random.Generator) -> Array:
        passed = np.r_[0, self.hazard][np.searchsorted(self.times, entry, "right")]
        reached = passed + rng.standard_exponential((size, len(entry)))
        return np.asarray(np.r_[self.times, np.inf][np.searchsorted(self.hazard, reached)])


def _right_censored(
    censoring: ReverseKaplanMeier,
    entry: Array,
    covariates: Mapping[str, Array],
    population: Distribution,
    size: int,
    rng: np.random.Generator,
) -> Samples:
    if isinstance(family := population.family, Regression):
        population = family.given(covariates, population.parameters)
    x = population.within(entry, np.inf, rng.random((size, len(entry))))
    end = censoring.draw(entry, size, rng)
    if np.isinf(entry).all():
        return RightCensored.sorted(np.minimum(x, end), x <= end, covariates)
    return observations(np.minimum(x, end), x <= end, entry=entry, covariates=covariates)


def _left_censored(
    mirrored: ReverseKaplanMeier,
    n: int,
    population: Distribution,
    size: int,
    rng: np.random.Generator,
) -> Samples:
    x, limit = (
        population.quantile(rng.random((size, n))),
        -mirrored.draw(np.full(n, -np.inf), size, rng),
    )
    return observations(lower=np.where(x < limit, -np.inf, x), upper=np.maximum(x, limit))
