"""An experiment combines n units, their covariates and an observation scheme.

A simulation runs it on the true distribution, and a bootstrap runs it on a fitted one.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from estimators.basics.arrays import Mask, Real, batches
from estimators.basics.errors import InputError
from estimators.designs.covariates import Covariates
from estimators.designs.life_tests import PlannedTest
from estimators.designs.scheme import Scheme
from estimators.designs.source import NumpySource, ResampleSource, Source
from estimators.families import Distribution
from estimators.families.regression import Effect
from estimators.samples.batches import KIND_IN_WORDS, Samples, is_case_of
from estimators.samples.given import RowError
from estimators.samples.plans import Plan

# A batch of resamples holds about so many values. A change would alter their random stream.
_VALUES_AT_ONCE = 100_000
_NEVER = 1e300  # A time beyond this is what the search for an impossible share ends at.
_STILL_FAILING = 1e-12


def is_endless(samples: Samples) -> Mask:
    """Tell which samples have a unit that never fails, and that was watched for ever."""
    return np.asarray(~(samples.intervals().lower < _NEVER).all(axis=1))


class _NearlyAllCured(Distribution):
    """A population in which only a tiny share of the usual failures take place."""

    def log_sf(self, x: Real) -> Real:
        return np.where(
            x == np.inf, -np.inf, np.log1p(_STILL_FAILING * np.expm1(super().log_sf(x)))
        )

    def quantile(self, p: Real) -> Real:
        is_reached = p < _STILL_FAILING
        return np.where(
            is_reached, super().quantile(np.where(is_reached, p / _STILL_FAILING, 0.5)), np.inf
        )


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """Everything that turns a population into samples."""

    scheme: Scheme
    n: int
    width: int  # A fit of one sample works on so many values. It limits the size of a batch.
    name: str = ""  # Messages call the scheme by this name.
    covariates: Covariates = field(default_factory=dict)
    effect: Effect = "time"
    # If given, this fixes the design's constants in resamples, such as a censoring time.
    truth: Distribution | None = None

    @classmethod
    def planned(cls, plan: Plan) -> "Experiment":
        """Return the life test that follows a plan."""
        return cls(scheme=PlannedTest(plan), n=plan.n, width=plan.n)

    def observe(self, source: Source) -> Samples:
        """Draw a batch from the source, and return what the scheme shows of it."""
        if self.covariates:
            source.add_covariates(self.covariates)
        samples, promised = self.scheme.observe(source), self.scheme.data
        if not isinstance(samples, Samples) or len(samples) != source.size:
            raise InputError(f"scheme: '{self.name}' must return a batch of source.size samples")
        if not is_case_of(samples.kind, promised):
            raise InputError(
                f"scheme: '{self.name}' has data = '{promised}' ({KIND_IN_WORDS[promised]}), "
                f"but gave '{samples.kind}'"
            )
        if not self.covariates:
            return samples
        return samples.changed(covariates=source.covariates_of(samples), effect=self.effect)

    @np.errstate(all="ignore")
    def ends_without_failures(self, population: Distribution) -> bool:
        """Tell whether the experiment comes to an end even if next to no unit ever fails."""
        source = NumpySource(population, self.n, size=2, rng=np.random.default_rng(0))
        if self.covariates:
            source.add_covariates(self.covariates)
        source.population = _NearlyAllCured(population.family, population.parameters)
        try:
            return not is_endless(self.scheme.observe(source)).any()
        except RowError:  # `observations` refuses an infinite time.
            return False

    def resamples(
        self, fitted: Distribution, count: int, rng: np.random.Generator
    ) -> Iterator[Samples]:
        """Run the experiment `count` times on a fitted distribution, in batches of bounded size."""
        for part in batches(count, self.width, _VALUES_AT_ONCE):
            size = len(range(count)[part])
            source = ResampleSource(fitted, n=self.n, size=size, rng=rng)
            source.planned = self.truth or fitted
            yield self.observe(source)
