"""The options `families` and `select`: fit several families, and choose one or average them.

With k free parameters, n units and the log-likelihood ℓ at a family's estimates,

    AIC = 2k − 2ℓ,    BIC = k·ln n − 2ℓ.

An average weighs each family's estimate θₘ by wₘ ∝ exp(−AICₘ/2). Its standard error is
Σ wₘ·√(seₘ² + (θₘ − θ)²). A family without an estimate is left out.

Source: Buckland, Burnham and Augustin (1997), Model selection: an integral part of inference.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from estimators.basics.arrays import Array
from estimators.contract.joining import gathered
from estimators.contract.results import Estimate, Failure, failed_rows
from estimators.families import Family
from estimators.families.formula_target import names_behind
from estimators.families.readings import Query, Reading
from estimators.families.regression import without_covariates
from estimators.fitting.likelihood import log_likelihood
from estimators.solver.jets import combination
from estimators.wrapping.job import Fitter, Job, Member

Select = Literal["aic", "bic", "average"]

_NONE_FITS = Failure("no_estimate", "none of the families has an estimate of its parameters")


def selecting(
    fitter: Fitter,
    families: Sequence[Family],
    select: Select,
    *,
    n_fixed: int,
    estimates_each_target: bool,
) -> Fitter:
    """Fit every family, and return the best fit of each sample or their weighted average."""

    def fit(job: Job) -> Estimate:
        size, n = len(job.samples), job.samples.intervals().count.sum(axis=1)
        # The parameters are estimated too, since the log-likelihood is taken at them.
        shared = [x for x in job.targets if x not in without_covariates(job.family).forms]
        jobs = [replace(job, family=x, targets=[*x.forms, *shared]) for x in families]
        members = [_Shared(fitter, each, estimates_each_target) for each in jobs]
        penalty = np.log(n) if select == "bic" else 2
        scores = np.array([_criterion(member, penalty, n_fixed) for member in members])
        best, choice = scores.min(axis=0), scores.argmin(axis=0)
        if select == "average":
            weights = np.exp((best - scores) / 2)
            found = Estimate({}, reader=_Average(members, weights / np.cumsum(weights, axis=0)[-1]))
        else:
            rows = (np.where(choice == at, np.arange(size), -1) for at in range(len(members)))
            found = gathered(list(zip(rows, map(_as_chosen, members), strict=True)), size)
        failures: dict[Failure, Any] = {}
        for failure, failed in (x for each in members for x in each.estimate.failures.items()):
            if failure.status == "error":  # A fault in the code is not hidden behind a rival.
                failures[failure] = failures.get(failure, False) | failed
        return replace(found, failures=failures | {_NONE_FITS: best == np.inf}, choice=choice)

    return fit


class _Shared(Member):
    """A family's fit, which gives only the targets that mean the same in every family."""

    def read(self, query: Query, _: Family | None = None) -> Reading | None:
        own = set(map(str.casefold, without_covariates(self.job.family).forms))
        if own & {query.name.casefold(), *names_behind(query.name)}:
            return None
        return super().read(query)


def _criterion(member: Member, penalty: Array | float, n_fixed: int) -> Array:
    """Return the information criterion of each sample, or infinity where the fit failed."""
    estimate, family, samples = member.estimate, member.job.family, member.job.samples
    if (parameters := estimate.parameters_in(family)) is None:
        return np.full(len(samples), np.inf)
    n_free = len(family.parameters) - n_fixed
    score = penalty * n_free - 2 * log_likelihood(samples, family, parameters)
    return np.where(failed_rows(estimate.failures, len(samples)) | np.isnan(score), np.inf, score)


def _as_chosen(member: Member) -> Estimate:
    """Return a family's fit without its parameters, but with all that its intervals need."""
    estimate = member.estimate

    def in_family(peak: Callable[[], Any]) -> Callable[[], Any]:
        return lambda: replace(peak(), family=member.job.family)

    return Estimate(
        {},
        reader=member,
        interval=estimate.interval,
        p_value=estimate.p_value,
        posterior=estimate.posterior,
        peaks=[(rows, in_family(peak)) for rows, peak in estimate.peaks],
    )


@dataclass(frozen=True)
class _Average:
    """The families' estimates of each target, averaged by their Akaike weights."""

    members: Sequence[Member]
    weights: Array  # (family, row)

    def read(self, query: Query, family: Family) -> Reading | None:
        values, errors = np.zeros((2, *self.weights.shape))
        for place, member in enumerate(self.members):
            if (has_weight := self.weights[place] > 0).any():
                if (reading := member.read(query)) is None:
                    return None
                values[place] = np.where(has_weight, reading.value, 0)
                se = np.nan if reading.se is None else reading.se
                errors[place] = np.where(has_weight, se, 0)
        value = combination(self.weights, values)
        se = combination(self.weights, np.hypot(errors, values - value))
        return Reading.alone(value, None if np.isnan(se).all() else se)
