"""Hand a method its data in the form that it takes, after other options have changed them."""

from dataclasses import replace

import numpy as np

from estimators.contract.joining import gathered
from estimators.contract.method import Method
from estimators.contract.results import Estimate, Failure
from estimators.families.regression import without_covariates
from estimators.samples.batches import Intervals
from estimators.samples.counts import simplest, unit_batches
from estimators.samples.kinds import is_case_of
from estimators.wrapping.job import Fitter, Job

_OUTSIDE = Failure("no_estimate", "a value lies outside the support of the family")


def reshaping(fitter: Fitter, method: Method) -> Fitter:
    """Fit the rows with equally many units together, each unit in a column of its own.

    Counts stay as they are if the data came as a table, and the method takes one.
    """
    takes_tables = any(is_case_of("interval", kind) for kind in method.data)

    def fit(job: Job) -> Estimate:
        if not isinstance(seen := job.samples, Intervals):
            return fitter(job)
        # A unit that was suspended at the very start says nothing.
        start = seen.lower if method.can("nonparametric") else job.family.transform(seen.lower)
        is_blank = (start == -np.inf) & (seen.upper == np.inf)
        seen = seen.changed(count=np.where(is_blank | (seen.upper == -np.inf), 0, seen.count))
        if job.is_tabulated and takes_tables:
            rows = np.flatnonzero(seen.count.any(axis=1))
            batches = [(rows, seen[rows])] if rows.size else []
        else:
            batches = ((rows, simplest(x, job.traits)) for rows, x in unit_batches(seen))  # type: ignore[assignment]
        return gathered([(rows, fitter(job.of_rows(rows, x))) for rows, x in batches], len(seen))

    return fit


def within_support(fitter: Fitter) -> Fitter:
    """Fail the samples with a value that the family cannot give, such as a substituted 0."""

    def fit(job: Job) -> Estimate:
        seen, (low, high) = job.samples.intervals(), job.family.widest_support
        is_outside = (((seen.upper <= low) | (seen.lower >= high)) & (seen.count > 0)).any(axis=1)
        if not without_covariates(job.family).parameters or not is_outside.any():
            return fitter(job)
        rows = np.flatnonzero(~is_outside)
        parts = [(rows, fitter(job.of_rows(rows, job.samples[rows])))] if rows.size else []
        found = gathered(parts, len(seen))
        return replace(found, failures={_OUTSIDE: is_outside, **found.failures})

    return fit
