"""What passes through the wrapping options: a batch with all that an estimator needs to fit it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from estimators.basics.arrays import Array, Real
from estimators.contract.results import Estimate, differenced
from estimators.contract.supervision import Warn
from estimators.families import Distribution, Family
from estimators.families.formula_target import target_at
from estimators.families.readings import Query, Reading
from estimators.samples.batches import Grouped, Intervals, Samples
from estimators.samples.kinds import Traits


@dataclass(frozen=True)
class Job:
    """A batch to fit."""

    samples: Samples
    family: Family
    targets: Sequence[str]  # They matter only to a method that estimates each by itself.
    rng: Callable[[int], np.random.Generator]  # It makes the estimator's generator for a row.
    truth: Distribution | None
    # The traits that the design allows. Those that a batch happens to show would not do, since a
    # sample's result must not depend on its neighbours.
    traits: Traits
    is_tabulated: bool  # Whether a column of the original data can stand for many units.
    warn: Warn | None = None  # In a study, it receives the warnings of a user's code.

    @classmethod
    def of(
        cls,
        samples: Samples,
        family: Family,
        traits: Traits,
        rng: Callable[[int], np.random.Generator],
        truth: Distribution | None = None,
        warn: Warn | None = None,
    ) -> "Job":
        """Return the job on a batch as it was observed."""
        is_counted = isinstance(samples, Intervals) and bool((samples.count != 1).any())
        is_tabulated = is_counted or isinstance(samples, Grouped)
        return cls(samples, family, (), rng, truth, traits, is_tabulated, warn)

    def of_rows(self, rows: Array, samples: Samples) -> "Job":
        """Return the job for some rows, whose data are `samples`."""
        found = replace(self, samples=samples, rng=lambda row: self.rng(int(rows[row])))
        return found._warning_as(lambda row: int(rows[row]))

    def for_resamples(self, row: int) -> "Job":
        """Return the job whose warnings all count for one row, whatever batch it is then given."""
        return self._warning_as(lambda _: row)

    def _warning_as(self, original: Callable[[int], int]) -> "Job":
        if (warn := self.warn) is None:
            return self
        return replace(self, warn=lambda row, text: warn(original(row), text))


Fitter = Callable[[Job], Estimate]


@dataclass(frozen=True)
class Member:
    """One of the fits from which a wrapper builds its own. It answers any query that it can."""

    fitter: Fitter
    job: Job
    estimates_each_target: bool
    _refits: dict[str, Estimate] = field(default_factory=dict)

    @cached_property
    def estimate(self) -> Estimate:
        return self.fitter(self.job)

    def read(self, query: Query, _: Family | None = None) -> Reading | None:
        """Answer a query, in the member's own family."""
        estimate, family = self.estimate, self.job.family
        if estimate.reader and query.name not in estimate.values:
            return estimate.reader.read(query, family)
        has_effect = any(
            name.casefold() in query.covariates for name in self.job.samples.covariates
        )
        if query.at is not None or has_effect:
            return _from_parameters(estimate, query, family)
        if self.estimates_each_target and query.name not in estimate.values:
            if query.name not in self._refits:
                self._refits[query.name] = self.fitter(replace(self.job, targets=[query.name]))
            estimate = self._refits[query.name]
        if (value := estimate.value_of(query.name, family)) is None:
            return None
        if (moves := estimate._moves(query.name, family)) is not None:
            return Reading(value, moves.T)
        return Reading.alone(value, estimate.se.get(query.name))


def _from_parameters(estimate: Estimate, query: Query, family: Family) -> Reading | None:
    """Read the fitted distribution at given covariates, or at a place that varies by row."""
    if (parameters := estimate.parameters_in(family)) is None:
        return None
    kind, at = query.kind_and_place

    def read(*values: Real) -> Real:
        return target_at(Distribution(family, values), kind, at, query.covariates)

    if estimate.root is None:
        return Reading(read(*parameters))
    return Reading(read(*parameters), differenced(read, family, parameters, estimate.root).T)
