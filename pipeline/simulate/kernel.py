"""Compute a piece of a scenario: run its estimators on its samples, a batch at a time."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from estimators.basics.options import check_options
from estimators.contract.evaluate import evaluate
from estimators.contract.method import Method, check_fixed
from estimators.families import Distribution, Family
from estimators.intervals.inference import Inference, IntervalOptions
from estimators.samples.batches import Samples
from pipeline.model.series import Results, Series
from pipeline.model.study import Cell, Piece, Scenario, Study
from pipeline.simulate.batching import batch_size
from pipeline.simulate.calibration import Calibration
from pipeline.simulate.definitions import Definitions
from pipeline.simulate.guard import users_code
from pipeline.simulate.sampler import Sampler
from pipeline.simulate.scores import score_estimate, score_region
from pipeline.simulate.streams import generator

_RESAMPLES = "(resamples)"  # the purpose of their streams, which no method can have as its name


class _Fitter(NamedTuple):
    """An estimator of the study, as it is in one scenario."""

    method: Method
    family: Family
    options: Mapping[str, Any]
    interval_options: IntervalOptions
    key: str  # labels that differ only in their intervals share the fit, and its resamples


@dataclass(frozen=True)
class Kernel:
    study: Study
    scenario: Scenario
    definitions: Definitions = field(default_factory=Definitions)
    criticals: Mapping[str, float] = field(default_factory=dict)
    _fitters: dict[str, _Fitter] = field(default_factory=dict, init=False)

    @cached_property
    def sampler(self) -> Sampler:
        return Sampler(self.study, self.scenario, self.definitions)

    def compute(self, piece: Piece, patience: float = math.inf) -> Results:
        """Results from the start of `piece`, to its end or until `patience` seconds are up."""
        deadline = time.monotonic() + patience

        def parts() -> Iterator[Results]:
            for part, samples in self.batches(piece):
                yield self.estimate(part, samples)
                if time.monotonic() > deadline:
                    return

        return Results.joined(piece, parts())

    def batches(self, piece: Piece) -> Iterator[tuple[Piece, Samples]]:
        size = self.scenario.design.block
        step = batch_size(self.study, self.scenario, piece, self.definitions)
        for block in range(piece.start // size, -(-piece.stop // size)):
            samples, first = self.sampler.draw(block), block * size
            for at in range(first, first + size, step):
                start, stop = max(at, piece.start), min(at + step, piece.stop)
                if start < stop:
                    yield Piece(piece.cells, start, stop), samples[start - first : stop - first]

    def estimate(self, piece: Piece, samples: Samples) -> Results:
        targets: dict[str, list[str]] = {}
        for cell in piece.cells:
            targets.setdefault(cell.estimator, []).append(cell.target)
        series, inferences = dict[Cell, Series](), dict[str, Inference]()
        # A failed row carries NaN, and its status says why.
        with np.errstate(all="ignore"), self.definitions.targets_in_use():
            for label, own in targets.items():
                scored = self._score(self._fitter(label), own, samples, piece.start, inferences)
                series |= {Cell(label, target): each for target, each in scored.items()}
        return Results(piece, series, self.sampler.censored_share(samples))

    @cached_property
    def _truth(self) -> Distribution:
        if self.scenario.design.mechanism:
            return cast(Distribution, self.scenario.truth)  # which answers by name as well
        return self.definitions.population(self.scenario.design)

    def _fitter(self, label: str) -> _Fitter:
        if label in self._fitters:
            return self._fitters[label]
        candidate, scenario = self.study.estimators[label], self.scenario
        method, settings = self.definitions.method(candidate.method), candidate.settings(scenario)
        covariates, effect = sorted(scenario.design.covariates), scenario.design.effect
        family = method.assumed(self.definitions.family(settings["family"]), covariates, effect)
        given = {name: value for name, value in settings.items() if name in method.options}
        options = check_options(given, method.options)
        if method.can("fixed") and options.get("fixed"):
            options["fixed"] = check_fixed(options["fixed"], family, "fixed")
        calibration = Calibration.of(candidate, scenario, self.definitions)
        if (critical := self.criticals.get(str(calibration))) is not None:
            options["critical"] = critical
        key = repr((method.name, family.name, sorted(options.items())))
        self._fitters[label] = _Fitter(
            method, family, options, candidate.interval_options(scenario), key
        )
        return self._fitters[label]

    def _score(
        self,
        fitter: _Fitter,
        targets: list[str],
        samples: Samples,
        first: int,
        inferences: dict[str, Inference],
    ) -> dict[str, Series]:
        method, family, options, interval_options, key = fitter
        scenario, truth, size = self.scenario, self._truth, len(samples)

        def stream(purpose: str) -> Callable[[int], np.random.Generator]:
            return lambda row: generator(self.study.seed, scenario.design.key, purpose, first + row)

        rng = stream(method.name)
        if method.region:
            region = evaluate(method, samples, family, options, rng=rng, truth=truth)
            return score_region(region, truth, scenario, targets, size)
        inference = inferences.setdefault(
            key,
            Inference(
                method,
                samples,
                family,
                options,
                rng=rng,
                truth=truth,
                resampler=self.sampler.resamples,
                resample_rng=stream(_RESAMPLES),
            ),
        )
        is_own = bool(scenario.own_targets) or not family.is_built_in
        with users_code(f"in {self._name}, your target or family", is_own):
            outcomes = inference.outcomes(targets, interval_options)
        estimate = inference.estimate(targets)
        return {x: score_estimate(outcomes[x], estimate, scenario, x, size) for x in targets}

    @cached_property
    def _name(self) -> str:
        return str(self.scenario)
