"""The maximum product of spacings.

With Uᵢ the value of F at the i-th of r ordered failures, U₀ = 0 and Uᵣ₊₁ = 1, it maximises

    Σ ln(Uᵢ − Uᵢ₋₁) + Σ ln S(suspension).

Unlike a density, a spacing is bounded, so the estimate can exist where the likelihood is unbounded.

Source: Cheng and Amin (1983), Estimating parameters in continuous univariate distributions with a
shifted origin.
"""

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
    """Return interval-censored data whose likelihood is the product of spacings.

    Each failure becomes the interval from the previous failure to itself, and one more unit
    outlives the last. A tie gives an interval of no width, and so contributes the density.
    """
    observed = samples.compact()
    failed = observed.lower == observed.upper
    latest = np.maximum.accumulate(np.where(failed, observed.lower, -np.inf), axis=1)
    before = np.pad(latest[:, :-1], ((0, 0), (1, 0)), constant_values=-np.inf)
    lower = np.hstack([np.where(failed, before, observed.lower), latest[:, -1:]])
    upper = np.pad(observed.upper, ((0, 0), (0, 1)), constant_values=np.inf)
    count = np.pad(observed.count, ((0, 0), (0, 1)), constant_values=1)
    return Intervals.untruncated(lower, upper, count)
