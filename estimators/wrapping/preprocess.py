"""The option `preprocess`: the naive ways to be rid of censoring or truncation."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from estimators.families import Family
from estimators.samples.batches import Intervals
from estimators.samples.counts import is_left_censored
from estimators.samples.kinds import CENSORING, RIGHT_CENSORING, TRUNCATION, Traits
from estimators.wrapping.job import Job

Preprocess = Literal[
    "none", "full_data", "drop_censored", "ignore_censoring", "substitute", "ignore_truncation"
]


def _unchanged(seen: Intervals, family: Family, fraction: float) -> Intervals:
    return seen


def _untruncated(seen: Intervals, family: Family, fraction: float) -> Intervals:
    entry, ceiling = (np.broadcast_to(end, seen.lower.shape) for end in (-np.inf, np.inf))
    return seen.changed(entry=entry, ceiling=ceiling)


def _exact_values(seen: Intervals, family: Family, fraction: float) -> Intervals:
    count = np.where(seen.lower == seen.upper, seen.count, 0)
    return _untruncated(seen, family, fraction).changed(count=count)


def _at_limits(seen: Intervals, family: Family, fraction: float) -> Intervals:
    lower = np.where(is_left_censored(seen, family), seen.upper, seen.lower)
    return seen.changed(lower=lower, upper=np.where(seen.upper == np.inf, lower, seen.upper))


def _substituted(seen: Intervals, family: Family, fraction: float) -> Intervals:
    start = np.maximum(seen.lower, seen.entry)
    start = np.where(start == -np.inf, 0, start)
    is_bounded = (seen.lower < seen.upper) & (seen.upper < np.inf)
    value = start + fraction * (seen.upper - start)
    lower, upper = (np.where(is_bounded, value, end) for end in (seen.lower, seen.upper))
    return seen.changed(lower=lower, upper=upper)


class _Step(NamedTuple):
    change: Callable[[Intervals, Family, float], Intervals]
    removes: Traits


_STEPS: dict[Preprocess, _Step] = {
    # Only a simulation has the full data, so it hands them over in place of the censored ones.
    "full_data": _Step(_unchanged, CENSORING),
    "drop_censored": _Step(_exact_values, CENSORING | TRUNCATION),
    "ignore_censoring": _Step(_at_limits, RIGHT_CENSORING | {"left"}),
    "substitute": _Step(_substituted, frozenset({"left", "interval"})),
    "ignore_truncation": _Step(_untruncated, TRUNCATION),
}


def traits_after(preprocess: Preprocess, traits: Traits) -> Traits:
    """Return the traits that data keep."""
    return traits if preprocess == "none" else traits - _STEPS[preprocess].removes


def preprocessed(job: Job, preprocess: Preprocess, fraction: float) -> Job:
    """Return the job on the data that the estimator is to see."""
    if preprocess == "none":
        return job
    seen = _STEPS[preprocess].change(job.samples.intervals(), job.family, fraction)
    return replace(job, samples=seen, traits=traits_after(preprocess, job.traits))
