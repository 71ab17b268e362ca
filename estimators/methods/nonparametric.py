"""The estimators that return a curve and assume no family. `curves/steps.py` reads its targets."""

from dataclasses import replace

import numpy as np

from estimators.contract.mechanism import Unspecified
from estimators.contract.method import estimator
from estimators.contract.results import NOT_CONVERGED, Estimate, Failure
from estimators.curves.product_limit import FollowUp
from estimators.curves.steps import SampleCurves
from estimators.curves.turnbull import turnbull_curves
from estimators.families import Family
from estimators.families.readings import Patchwork, Reader
from estimators.samples.batches import RightCensored, Samples
from estimators.samples.counts import may_be_lifetimes

_ONE_VALUE = Failure("no_estimate", "there is only one value")
NONE_DETECTED = Failure("no_estimate", "every value is left-censored")


@estimator(
    batched=True, data=("late_entry", "left_censored"), can=("standard_errors", "nonparametric")
)
def kaplan_meier(samples: Samples) -> Estimate:
    """The product-limit estimate, with Greenwood's standard errors."""
    if isinstance(samples, RightCensored):
        return Estimate({}, reader=FollowUp.of(samples).product_limit())
    seen = samples.intervals()
    is_exact = seen.lower == seen.upper
    is_mirrored = (~is_exact & (seen.upper < np.inf) & (seen.count > 0)).any(axis=1)
    parts: list[tuple[np.ndarray, Reader]] = []
    if (rows := np.flatnonzero(~is_mirrored)).size:
        parts.append((rows, FollowUp.of(seen[rows]).product_limit()))
    if (rows := np.flatnonzero(is_mirrored)).size:  # Left censoring of x is right censoring of −x.
        curves = FollowUp.sorted(
            -seen.upper[rows], is_exact[rows], seen.count[rows]
        ).product_limit()
        parts.append((rows, replace(curves, x=-curves.x, is_mirrored=True)))
    failures = {NONE_DETECTED: is_mirrored & ~(is_exact & (seen.count > 0)).any(axis=1)}
    return Estimate({}, failures=failures, reader=Patchwork(parts, len(seen)))


@estimator(batched=True, data=("left_truncated",), can=("nonparametric",))
def turnbull(samples: Samples, family: Family) -> Estimate:
    """The nonparametric maximum-likelihood estimate, linear within its intervals."""
    lowest = np.full(len(samples), family.widest_support.low)
    if isinstance(family, Unspecified):
        lowest[may_be_lifetimes(samples)] = 0
    curves, converged = turnbull_curves(samples.compact(), lowest[:, None])
    return Estimate({}, failures={NOT_CONVERGED: ~converged}, reader=curves)


@estimator(batched=True, data="complete", can=("standard_errors", "nonparametric"))
def empirical(samples: RightCensored) -> Estimate:
    """The sample's own mean, standard deviation, shares and type 7 quantiles."""
    return Estimate(
        {}, failures={_ONE_VALUE: np.full(len(samples), samples.n < 2)}, reader=own_curves(samples)
    )


def own_curves(samples: RightCensored) -> SampleCurves:
    """Return the empirical distribution of each complete sample."""
    curves = FollowUp.of(samples).product_limit()
    n = np.full(len(samples), float(samples.n))
    return SampleCurves(curves.x, curves.remaining, curves.errors, n=n)
