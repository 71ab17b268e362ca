"""This module draws the samples of a scenario, each block from its own random stream."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from estimators.basics.arrays import Array
from estimators.basics.errors import InputError
from estimators.contract.supervision import reproducibly, seeded_globals
from estimators.designs.experiment import Experiment
from estimators.designs.source import NumpySource, Source
from estimators.designs.trial import expected_censored_share, is_endless
from estimators.designs.uncensored import filled_in, recorded_units
from estimators.families import Distribution
from estimators.families.regression import regression, without_covariates
from estimators.samples.batches import Intervals, Objects, Samples
from estimators.samples.kinds import Traits
from pipeline.model.study import Scenario, Study
from pipeline.simulate.definitions import Definitions
from pipeline.simulate.guard import reporting_user_errors
from pipeline.simulate.streams import BLOCK_VALUES, RSource, generator

# These label random streams. The brackets keep them apart from any method's name.
_MECHANISM, _HIDDEN_LIFETIMES = "(mechanism)", "(hidden lifetimes)"

Drawn = TypeVar("Drawn")


@dataclass
class Sampler:
    """The samples of one scenario, by block, and the bootstrap's resamples of them."""

    study: Study
    scenario: Scenario
    definitions: Definitions = field(default_factory=Definitions)
    # These are the warnings of a mechanism in its latest draws, by replicate.
    warnings: Mapping[int, Sequence[str]] = field(default_factory=dict, init=False)
    # These have the samples and the uncensored units of the latest block, by its number.
    _latest: dict[int, Samples] = field(default_factory=dict, init=False)
    _units: dict[int, Intervals | None] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        self.definitions = self.definitions.within(self.study, self.scenario)

    def between(self, start: int, stop: int) -> Samples:
        """Return the samples of some replicates, which share a block unless a mechanism draws."""
        if self.scenario.design.mechanism:
            return self._run_mechanism(range(start, stop))
        block, first = divmod(start, self.scenario.design.block)
        if block not in self._latest:
            self._latest.clear()  # Two blocks need not be in memory at once.
            self._latest[block] = self.draw(block)
        return self._latest[block][first : first + stop - start]

    def draw(self, block: int) -> Samples:
        """Draw all the samples of a block. A shorter draw could use the stream differently."""
        design = self.scenario.design
        if design.mechanism:
            return self._run_mechanism(range(block * design.block, (block + 1) * design.block))
        with self._guarded():
            samples = self._of_block(block, self._experiment.observe)
            always_fails = self.definitions.population(design).family.always_fails
            if not always_fails and is_endless(samples).any():
                raise InputError(f"{self.scenario}: a unit that never fails has no end")
        return samples

    def _of_block(self, block: int, draw: Callable[[Source], Drawn]) -> Drawn:
        """Draw from a block's source. A user's scheme may use the global generators as well."""
        design = self.scenario.design
        if "scheme" not in design.own:
            return draw(self._source(block))
        code = type(self._experiment.scheme)

        def seeded() -> Drawn:
            with seeded_globals(code, generator(self.study.seed, design.key, "", block)):
                return draw(self._source(block))

        return reproducibly(code, lambda: draw(self._source(block)), seeded)

    def resamples(
        self, row: int, fitted: Distribution, count: int, rng: np.random.Generator
    ) -> Iterator[Samples | int]:
        """Yield batches of parametric bootstrap samples from `fitted`, `count` samples in all.

        They are observed under the scenario's scheme. That is the same for every `row`.
        """
        batches = self._experiment.resamples(self._with_all_covariates(fitted), count, rng)
        while True:
            with self._guarded():  # The caller's own work between batches stays outside it.
                batch = next(batches, None)
            if batch is None:
                return
            yield batch

    def _with_all_covariates(self, fitted: Distribution) -> Distribution:
        """Give a coefficient of 0 to each covariate that the fit leaves out."""
        family, names = fitted.family, tuple(sorted(self.scenario.design.covariates))
        if getattr(family, "covariates", ()) == names:
            return fitted
        whole = regression(without_covariates(family), names, getattr(family, "effect", "hazard"))
        values = dict(zip(family.parameters, fitted.parameters, strict=True))
        return replace(
            fitted, family=whole, parameters=tuple(values.get(x, 0.0) for x in whole.parameters)
        )

    def uncensored(self, samples: Samples, first: int) -> Samples:
        """Return the units of a batch without censoring. `first` is its first replicate."""
        design = self.scenario.design
        block, start = divmod(first, design.block)

        def rng(row: int) -> np.random.Generator:
            return generator(self.study.seed, design.key, _HIDDEN_LIFETIMES, first + row)

        with self._guarded():
            if block not in self._units:
                self._units = {
                    block: self._of_block(block, partial(recorded_units, self._experiment))
                }
            if (units := self._units[block]) is not None:
                return units[start : start + len(samples)]
            return filled_in(samples, self.definitions.population(design), rng)

    @property
    def traits(self) -> Traits:
        """The ways in which the samples can fall short of complete ones."""
        return frozenset() if self.scenario.design.mechanism else self._experiment.traits

    def expected_censored_share(self, units: int) -> float:
        """Return the share that a trial of so many values censors, or NaN for a mechanism."""
        if self.scenario.design.mechanism:
            return np.nan
        with self._guarded():
            truth = self.definitions.population(self.scenario.design)
            return expected_censored_share(self._experiment, truth, units)

    def censored_share(self, samples: Samples) -> Array:
        """Return the share of each sample that is censored, or NaN where that has no meaning."""
        if self.scenario.design.mechanism:
            return np.full(len(samples), np.nan)
        return self._experiment.scheme.censored_share(samples)

    @cached_property
    def _experiment(self) -> Experiment:
        design = self.scenario.design
        return Experiment(
            scheme=self.definitions.scheme(design),
            name=design.scheme,
            n=design.n,
            width=BLOCK_VALUES // design.block,
            covariates=design.covariates,
            effect=design.effect,
            by=design.by,
            truth=self.definitions.population(design),
        )

    def _source(self, block: int) -> Source:
        """Return the source of a block's random lifetimes, from NumPy's stream or R's."""
        design, seed = self.scenario.design, self.study.seed
        truth = self.definitions.population(design)
        if self.study.rng == "r":
            return RSource(truth, design.n, design.block, seed=seed, block=block)
        rng = generator(seed, design.key, purpose="", index=block)
        return NumpySource(truth, n=design.n, size=design.block, rng=rng)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """Silence floating-point warnings, and report errors of a user's scheme or family."""
        design = self.scenario.design
        what = f"{self.scenario} cannot be drawn: scheme: '{design.scheme}' or its family"
        with (
            np.errstate(all="ignore"),
            self.definitions.in_use(),
            reporting_user_errors(what, bool(design.code_digest)),
        ):
            yield

    def _run_mechanism(self, replicates: range) -> Objects:
        """Draw one data set for each replicate, each from its own stream."""
        design = self.scenario.design
        with reporting_user_errors(
            f"{self.scenario} cannot be drawn: mechanism: '{design.mechanism}'"
        ):
            rng = partial(generator, self.study.seed, design.key, _MECHANISM)
            drawn = self.definitions.mechanism(design)._draw_each(rng, replicates)
        self.warnings = {at: texts for at, (_, texts) in zip(replicates, drawn, strict=True)}
        return Objects([item for item, _ in drawn], design.mechanism)
