"""This module runs a scenario's estimators on its samples, one batch at a time."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple, cast

import numpy as np

from estimators.contract.evaluate import evaluate
from estimators.designs.inferred import AsObserved
from estimators.families import Distribution
from estimators.intervals.bootstrap import Resampler
from estimators.intervals.inference import Inference
from estimators.intervals.options import IntervalOptions
from estimators.samples.batches import Samples
from estimators.wrapping.job import Job
from estimators.wrapping.options import Procedure
from pipeline.model.series import Results, Series
from pipeline.model.study import Cell, Piece, Scenario, Study
from pipeline.simulate.activity import begin_step
from pipeline.simulate.batching import batch_size, largest_batch
from pipeline.simulate.calibration import Calibration
from pipeline.simulate.definitions import Definitions
from pipeline.simulate.guard import reporting_user_errors
from pipeline.simulate.procedures import procedure_of
from pipeline.simulate.sampler import Sampler
from pipeline.simulate.scores import by_text, score_estimate, score_region
from pipeline.simulate.streams import generator

# This labels the bootstrap's random streams. The brackets keep it apart from any method's name.
_RESAMPLES = "(resamples)"
_QUICK_SECONDS = 0.2  # A batch that may grow is doubled after one that took less.


class _ResolvedEstimator(NamedTuple):
    """An estimator of the study, with its family and options resolved for one scenario."""

    procedure: Procedure
    interval_options: IntervalOptions
    key: str  # labels that differ only in their intervals share the fit, and its resamples


@dataclass
class Kernel:
    """The computation of one scenario: it draws samples, fits them and scores the fits."""

    study: Study
    scenario: Scenario
    definitions: Definitions = field(default_factory=Definitions)
    criticals: Mapping[str, float] = field(default_factory=dict)  # keyed by `str(Calibration)`
    _fitters: dict[str, _ResolvedEstimator] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        self.definitions = self.definitions.within(self.study, self.scenario)

    @cached_property
    def sampler(self) -> Sampler:
        return Sampler(self.study, self.scenario, self.definitions)

    def compute(self, piece: Piece, time_limit: float = math.inf) -> Results:
        """Compute `piece` from its start, stopping early once `time_limit` seconds have passed.

        At least one batch is computed. The `piece` of the result says how far the work got.
        """
        deadline = time.monotonic() + time_limit

        def parts() -> Iterator[Results]:
            for batch in self.batches(piece):
                begin_step(batch, self.scenario)
                try:
                    yield self.compute_batch(batch)
                except MemoryError:
                    if batch.start == piece.start:
                        raise
                    return  # What came before it is kept.
                if time.monotonic() > deadline:
                    return

        return Results.joined(piece, parts())

    def batches(self, piece: Piece) -> Iterator[Piece]:
        """Cut `piece` into batches. Each is to be computed before the next is asked for.

        The replicates that share a random stream form a block, and no batch spans two of those.
        """
        sizes = self.study, self.scenario, piece, self.definitions
        step, design, start = batch_size(*sizes), self.scenario.design, piece.start
        size, largest = step, largest_batch(*sizes)
        while start < piece.stop:
            stop = min(start - start % step + size, piece.stop)
            if not design.mechanism:
                stop = min(stop, start - start % design.block + design.block)
            began = time.monotonic()
            yield Piece(piece.cells, start, stop)
            is_quick = time.monotonic() - began < _QUICK_SECONDS
            start, size = stop, min(2 * size, largest) if is_quick else step

    def compute_batch(self, batch: Piece) -> Results:
        return self.estimate(batch, self.sampler.between(batch.start, batch.stop))

    def estimate(self, piece: Piece, samples: Samples) -> Results:
        """Run the estimators of `piece` on one batch of samples, and score every cell."""
        targets: dict[str, list[str]] = {}
        for cell in piece.cells:
            targets.setdefault(cell.estimator, []).append(cell.target)
        series: dict[Cell, Series] = {}
        inferences: dict[str, Inference] = {}
        in_mechanism = [
            (replicate - piece.start, f"in the mechanism: {text}")
            for replicate, texts in self.sampler.warnings.items()
            for text in texts
        ]
        heard: dict[str, list[tuple[int, str]]] = {}  # by the key of the estimator
        # A failed row carries NaN, and its status says why.
        with np.errstate(all="ignore"), self.definitions.in_use():
            for label, names in targets.items():
                fitter = self._fitter(label)
                own = heard.setdefault(fitter.key, list(in_mechanism))
                scored = self._score(fitter, names, samples, piece.start, inferences, own)
                for target, each in scored.items():
                    each.warnings = by_text(own)
                    series[Cell(label, target)] = each
        return Results(piece, series, self.sampler.censored_share(samples))

    @cached_property
    def _truth(self) -> Distribution:
        """The true distribution, or for a mechanism the true value of each target."""
        if self.scenario.design.mechanism:
            # A mechanism has no distribution, but the mapping can also be indexed by target.
            return cast(Distribution, self.scenario.truth)
        return self.definitions.population(self.scenario.design)

    def _fitter(self, label: str) -> _ResolvedEstimator:
        """Return the estimator with this label, resolving it on first use."""
        if label in self._fitters:
            return self._fitters[label]
        candidate, scenario = self.study.estimators[label], self.scenario
        procedure = procedure_of(candidate, scenario, self.definitions)
        calibration = Calibration.of(candidate, scenario, self.definitions)
        if (critical := self.criticals.get(str(calibration))) is not None:
            procedure = replace(procedure, options={**procedure.options, "critical": critical})
        parts = procedure.family.name, sorted(procedure.options.items()), procedure.wrapping
        self._fitters[label] = _ResolvedEstimator(
            procedure, candidate.interval_options(scenario), key=repr((candidate.method, *parts))
        )
        return self._fitters[label]

    def _score(
        self,
        fitter: _ResolvedEstimator,
        targets: list[str],
        samples: Samples,
        first: int,
        inferences: dict[str, Inference],
        heard: list[tuple[int, str]],
    ) -> dict[str, Series]:
        """Fit one estimator to a batch, and return a series for each target.

        `first` is the replicate number of the first sample. `inferences` caches the batch's fits by
        `_ResolvedEstimator.key`. Each warning is added to `heard`, with its row.
        """
        procedure, interval_options, key = fitter
        method, family, options = procedure.method, procedure.family, procedure.options
        scenario, truth, size = self.scenario, self._truth, len(samples)

        def stream(purpose: str) -> Callable[[int], np.random.Generator]:
            """Return a function from a row of the batch to that replicate's generator."""
            return lambda row: generator(self.study.seed, scenario.design.key, purpose, first + row)

        rng = stream(method.name)
        if method.region:
            region = evaluate(method, samples, family, options, rng=rng, truth=truth)
            return score_region(region, truth, scenario, targets, size)
        if key not in inferences:
            resampler: Resampler = self.sampler.resamples
            if procedure.wrapping.preprocess == "full_data":
                samples = samples.shared("full", partial(self.sampler.uncensored, samples, first))
                resampler = AsObserved(samples)

            def warn(row: int, text: str) -> None:
                heard.append((row, text))

            job = Job.of(samples, family, self.sampler.traits, rng, truth, warn)
            inferences[key] = Inference(procedure, job, resampler, stream(_RESAMPLES))
        inference = inferences[key]
        runs_users_code = bool(scenario.own_targets) or not all(
            x.is_built_in for x in procedure.models
        )
        with reporting_user_errors(
            f"in {self._scenario_text}, your target or family", runs_users_code
        ):
            outcomes = inference.outcomes(targets, interval_options)
        estimate = inference.estimate(targets)
        return {x: score_estimate(outcomes[x], estimate, scenario, x, size) for x in targets}

    @cached_property
    def _scenario_text(self) -> str:
        return str(self.scenario)
