"""The log-rank statistic, as an estimate of the log hazard ratio.

At each failure time, d of the r units at risk fail, and a share p of those at risk are in group 1.
That group's failures O then have the expectation and the hypergeometric variance

    E = Σ d·p,    V = Σ d·p·(1 − p)·(r − d)/(r − 1).

The estimate is (O − E)/V, with the standard error 1/√V. Wald's test of 0 is then the log-rank test.
The estimate is one Newton step from 0, so it is biased where the hazard ratio is far from 1.

Source: Yusuf, Peto, Lewis, Collins and Sleight (1985), Beta blockade during and after myocardial
infarction: an overview of the randomized trials.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from estimators.basics.arrays import row_sum, run_ends
from estimators.basics.errors import InputError
from estimators.contract.method import estimator
from estimators.contract.results import Estimate, Failure
from estimators.curves.product_limit import FollowUp
from estimators.families import Family
from estimators.families.regression import Regression
from estimators.samples.batches import Samples

_NO_COMPARISON = Failure("no_estimate", "no unit failed while both groups were at risk")


def _check_one_covariate(family: Family, options: Mapping[str, Any], kinds: Any) -> None:
    assert isinstance(family, Regression)
    if len(family.covariates) > 1:
        example = f"covariates: [{family.covariates[0]}]"
        raise InputError(f"logrank compares two groups. Name their covariate, as in {example}")


@estimator(
    batched=True,
    data=("right_censored", "late_entry"),
    families=Regression,
    covariates=True,
    can=("standard_errors", "nonparametric"),
    check=_check_one_covariate,
)
def logrank(samples: Samples, family: Regression) -> Estimate:
    """The log-rank test of two groups, with its one-step estimate of the log hazard ratio."""
    _check_one_covariate(family, {}, ())
    units, (name,) = FollowUp.of(samples), family.covariates
    group = units.covariates[name]
    if ((group != 0) & (group != 1)).any():
        raise InputError(f"logrank needs a covariate that is 0 or 1, and {name} has other values")
    failed = units.count * units.event
    first, last = run_ends(units.time[:, 1:] != units.time[:, :-1])
    at_risk, in_group = (
        np.take_along_axis(np.broadcast_to(units.at_risk(x), group.shape), first, 1)
        for x in (1.0, group)
    )
    so_far = np.cumsum(failed, axis=1)
    tied = np.take_along_axis(so_far, last, 1) - np.take_along_axis(so_far - failed, first, 1)
    p = np.where(failed > 0, in_group / at_risk, 0)
    ties_factor = np.where(at_risk > 1, (at_risk - tied) / (at_risk - 1), 0)
    variance = row_sum(failed * p * (1 - p) * ties_factor)
    beta, se = row_sum(failed * (group - p)) / variance, 1 / np.sqrt(variance)
    root = np.zeros((len(family.parameters), 1, len(beta)))
    root[-1] = se
    (coefficient,) = family.coefficients
    failures = {_NO_COMPARISON: ~(variance > 0)}
    return Estimate({coefficient: beta}, {coefficient: se}, failures=failures, root=root)
