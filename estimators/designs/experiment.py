"""An experiment combines n units, their covariates and an observation scheme.

A simulation runs it on the true distribution, and a bootstrap runs it on a fitted one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from estimators.basics.arrays import batches
from estimators.basics.errors import InputError
from estimators.basics.registry import is_built_in
from estimators.designs.covariates import Covariates, by_level
from estimators.designs.progressive import PlannedTest
from estimators.designs.scheme import Scheme
from estimators.designs.source import CannotDraw, ResampleSource, Source
from estimators.families import Distribution
from estimators.families.regression import Effect
from estimators.samples.batches import Intervals, RightCensored, Samples
from estimators.samples.counts import traits_shown
from estimators.samples.kinds import (
    KIND_IN_WORDS,
    KINDS_OF_INTERVALS,
    Kind,
    Traits,
    is_case_of,
    traits_allowed,
)
from estimators.samples.plans import Plan

# A batch of resamples holds about so many values. A change would alter their random stream.
_VALUES_AT_ONCE = 100_000


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """Everything that turns a population into samples."""

    scheme: Scheme
    n: int
    width: int  # A fit of one sample works on so many values. It limits the size of a batch.
    name: str = ""  # Messages call the scheme by this name.
    covariates: Covariates = field(default_factory=dict)
    effect: Effect = "time"
    by: str = ""  # Each level of this covariate is a test of its own.
    # If given, this fixes the design's constants in resamples, such as a censoring time.
    truth: Distribution | None = None

    @classmethod
    def planned(cls, plan: Plan) -> "Experiment":
        """Return the life test that follows a plan."""
        return cls(scheme=PlannedTest(plan), n=plan.n, width=plan.n)

    @cached_property
    def tests(self) -> list["Experiment"]:
        """The tests that run apart: one for each level of `by`, or else the experiment itself."""
        if not self.by:
            return [self]
        levels = by_level(self.covariates, self.by, self.n)
        return [replace(self, by="", n=n, covariates=own) for n, own in levels]

    @property
    def plan(self) -> Plan | None:
        """The censoring plan, if the experiment is one test that has one."""
        return None if self.by else self.scheme.censoring_plan(self.n)

    @property
    def kinds(self) -> tuple[Kind, ...]:
        """The kinds of data that the experiment gives."""
        if not self.by:
            return self.scheme.kinds(self.n)
        # Counts with a covariate are intervals, and two Type II samples are not one.
        widening: tuple[Kind, ...] = ("complete", "right_censored", "interval", "any")
        of_tests = [each.scheme.kinds(each.n) for each in self.tests]
        return (
            next(
                wider
                for wider in widening
                if all(any(is_case_of(kind, wider) for kind in kinds) for kinds in of_tests)
            ),
        )

    @cached_property
    def traits(self) -> Traits:
        """The ways in which its samples can fall short of complete ones."""
        return traits_allowed(self.kinds) & self.scheme._traits()

    def observe(self, source: Source) -> Samples:
        """Draw a batch from the source, and return what the scheme shows of it."""
        if not self.by:
            return self._observe_one_test(source)
        parts = [each._observe_one_test(source.part(each.n, source.size)) for each in self.tests]
        return side_by_side(parts).changed(effect=self.effect)

    def _observe_one_test(self, source: Source) -> Samples:
        source.add_covariates(self.covariates)
        if not self.covariates:
            return self._checked(self.scheme.observe(source), source)
        if not self.scheme.takes_covariates:
            return self._observe_alike_units(source)
        samples = self._checked(self.scheme.observe(source), source)
        samples = samples.changed(covariates=source.covariates_of(samples), effect=self.effect)
        is_checked = not is_built_in(type(self.scheme)) and not isinstance(source, ResampleSource)
        if is_checked and source.covariates_are_misaligned(samples):
            raise InputError(
                f"scheme: '{self.name}' sorts its values, which parts the units from their "
                "covariates. Sort with source.ordered(values), or leave it to RightCensored.sorted"
            )
        return samples

    def _observe_alike_units(self, source: Source) -> Samples:
        """Observe one level of the only covariate, by a scheme that knows nothing of covariates."""
        ((name, values),) = source.covariates.items()
        source.fix_covariates()
        samples = self._checked(self.scheme.observe(source), source)
        samples = samples if isinstance(samples, RightCensored) else samples.intervals()
        return samples.changed(
            covariates={name: np.full((source.size, samples.width), values.flat[0])}
        )

    def _checked(self, samples: Samples, source: Source) -> Samples:
        if not isinstance(samples, Samples) or len(samples) != source.size:
            raise InputError(f"scheme: '{self.name}' must return a batch of source.size samples")
        if not is_case_of(samples.kind, promised := self.scheme.data) and (
            promised not in KINDS_OF_INTERVALS
            or traits_shown(samples, source.population.family) - traits_allowed([promised])
        ):
            raise InputError(
                f"scheme: '{self.name}' has data = '{promised}' ({KIND_IN_WORDS[promised]}), "
                f"but gave '{samples.kind}'"
            )
        return samples

    def resamples(
        self, fitted: Distribution, count: int, rng: np.random.Generator
    ) -> Iterator[Samples | int]:
        """Run the experiment `count` times on a fitted distribution, in batches of bounded size.

        A batch that the fit does not allow, as when no unit lives to enter, is only its size.
        """
        for part in batches(count, self.width, _VALUES_AT_ONCE):
            size = len(range(count)[part])
            source = ResampleSource(fitted, n=self.n, size=size, rng=rng)
            source.planned = self.truth or fitted
            try:
                yield self.observe(source)
            except CannotDraw:
                yield size


def side_by_side(parts: Sequence[Samples]) -> Samples:
    """Join the tests of each sample into one sample."""
    covariates = {x: np.hstack([each.covariates[x] for each in parts]) for x in parts[0].covariates}
    is_right_censored = all(isinstance(each, RightCensored) for each in parts)
    batches = parts if is_right_censored else [each.intervals() for each in parts]
    columns: Any = {
        x: np.hstack([getattr(each, x) for each in batches]) for x in batches[0].per_row
    }
    if not is_right_censored:
        return Intervals(**columns, covariates=covariates)
    joined = RightCensored.sorted(**columns, covariates=covariates)
    is_complete = all(each.kind == "complete" for each in parts)
    return joined.changed(plan=Plan(joined.n, joined.n) if is_complete else None)
