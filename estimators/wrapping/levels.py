"""The options `covariates` and `by`: leave covariates out, or fit each level of one apart."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from estimators.basics.errors import InputError
from estimators.contract.results import Estimate, Failure, Failures
from estimators.families import Family
from estimators.families.readings import Query, Reading, read_through
from estimators.families.targets import TARGETS
from estimators.samples.batches import Samples
from estimators.wrapping.job import Fitter, Job, Member

_MOST_LEVELS = 20  # A covariate with more is a measurement, and no grouping.


def with_covariates(job: Job, names: Collection[str]) -> Job:
    """Return the job with only these covariates."""
    kept = {name: x for name, x in job.samples.covariates.items() if name in names}
    if len(kept) == len(job.samples.covariates):
        return job
    return replace(job, samples=job.samples.changed(covariates=kept))


def levels_of(samples: Samples, name: str) -> list[float]:
    """Return the values that a covariate has in a batch. Raise InputError if they are many."""
    if len(levels := np.unique(samples.covariates[name])) > _MOST_LEVELS:
        raise InputError(f"by: {name} has over {_MOST_LEVELS} levels, so it forms no groups")
    return list(map(float, levels))


def check_level_zero(target: str, samples: Samples, name: str) -> None:
    """Refuse a target that names no level, and so is about level 0, if there is no such level."""
    if target not in TARGETS.own and 0 not in levels_of(samples, name):
        raise InputError(
            f"by: '{target}' is about the level {name} = 0, and there is none. Number the levels "
            f"from 0, or define a target that names one, such as quantile(0.5, {name}=1)"
        )


def by_level(fitter: Fitter, name: str, *, estimates_each_target: bool) -> Fitter:
    """Fit each level of a covariate apart. A sample fails if one of its levels does."""

    def fit(job: Job) -> Estimate:
        seen = job.samples.intervals()
        values, others = seen.covariates[name], {*seen.covariates} - {name}
        members, failures = {}, dict[Failure, np.ndarray]()
        choice = np.full(len(seen), np.nan)
        for level in levels_of(seen, name):
            own = seen.changed(count=np.where(values == level, seen.count, 0))
            member = Member(
                fitter, with_covariates(replace(job, samples=own), others), estimates_each_target
            )
            members[level] = member
            is_present = ((values == level) & (seen.count > 0)).any(axis=1)
            failures |= _named(member.estimate.failures, f"{name} = {level:g}", is_present)
            if member.estimate.choice is not None:  # The lowest level's choice is reported.
                choice = np.where(is_present & np.isnan(choice), member.estimate.choice, choice)
        return Estimate(
            {},
            failures=failures,
            reader=Levels(name, members, len(seen)),
            choice=None if np.isnan(choice).all() else choice,
        )

    return fit


def _named(failures: Failures, level: str, is_present: np.ndarray) -> Failures:
    return {
        replace(failure, reason=f"at {level}, {failure.reason}"): rows & is_present
        for failure, rows in failures.items()
    }


@dataclass(frozen=True)
class Levels:
    """The fits of the levels of a covariate. A query that names no level is about level 0."""

    name: str
    members: Mapping[float, Member]
    size: int

    def read(self, query: Query, family: Family) -> Reading | None:
        return read_through(query, family, self._read_simple)

    def _read_simple(self, query: Query) -> Reading | None:
        covariates = dict(query.covariates)
        if np.ndim(level := covariates.pop(self.name.casefold(), 0.0)):
            return None
        if (member := self.members.get(float(level))) is None:
            return Reading(np.full(self.size, np.nan), np.full((self.size, 1), np.nan), level)
        reading = member.read(replace(query, covariates=covariates))
        return reading and reading._replace(source=float(level))
