"""The maximum product of spacings."""

import numpy as np

from estimators.contract.method import Fixed, estimator
from estimators.contract.results import Estimate
from estimators.families import Distribution, Family
from estimators.fitting.individual import IndividualData
from estimators.fitting.options import AtLimit, SearchOptions, Start
from estimators.samples.batches import Intervals, RightCensored


@estimator(batched=True, can=("standard_errors", "equivariant", "fixed", "start"))
def mps(
    samples: RightCensored,
    family: Family,
    truth: Distribution | None = None,
    *,
    fixed: Fixed = None,
    at_limit: AtLimit = "fail",
    start: Start = "data",
) -> Estimate:
    """Maximum product of spacings, with standard errors from its curvature."""
    search = SearchOptions.of(family, truth, fixed=fixed, at_limit=at_limit, start=start)
    return IndividualData(_spacings(samples), family, search).maximum()


def _spacings(samples: RightCensored) -> Intervals:
    """The product is the likelihood of each failure lying between the one before and itself.

    One more unit outlives the last failure. A tie is an interval of no width, and so a density.
    """
    seen = samples.compact()
    failed = seen.lower == seen.upper
    latest = np.maximum.accumulate(np.where(failed, seen.lower, -np.inf), axis=1)
    before = np.pad(latest[:, :-1], ((0, 0), (1, 0)), constant_values=-np.inf)
    lower = np.hstack([np.where(failed, before, seen.lower), latest[:, -1:]])
    upper = np.pad(seen.upper, ((0, 0), (0, 1)), constant_values=np.inf)
    count = np.pad(seen.count, ((0, 0), (0, 1)), constant_values=1)
    return Intervals.untruncated(lower, upper, count)
