"""Compute a piece of a scenario: draw its samples, and run its estimators on them."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from estimators.basics.errors import InputError
from estimators.basics.options import check_options
from estimators.contract.evaluate import evaluate
from estimators.contract.method import Method, check_fixed
from estimators.families import Distribution, Family
from estimators.intervals.bootstrap import batch_sizes
from estimators.intervals.inference import Inference, IntervalOptions
from estimators.intervals.regions.calibration import level_kind
from estimators.samples.batches import KIND_IN_WORDS, Objects, Samples, is_case_of
from estimators.samples.plans import Plan
from pipeline.model.series import Results, Series
from pipeline.model.study import Cell, Piece, Scenario, Study
from pipeline.simulate.definitions import Definitions
from pipeline.simulate.guard import users_code
from pipeline.simulate.schemes import Scheme
from pipeline.simulate.scores import score_estimate, score_region
from pipeline.simulate.streams import BLOCK_VALUES, SOURCES, ResampleSource, Source, generator

# Tasks are cut between a user's batches, so that even a matrix product gives the same bits
# however the work is divided. Small ones let slow code spread and stop.
_USER_BATCH = 50
_USER_LOOP = 5
_COSTLY_BATCH = 50
# The purposes of their streams, which no method can have as its name.
_RESAMPLES, _MECHANISM = "(resamples)", "(mechanism)"


class Calibration(NamedTuple):
    """A critical value that is simulated once for the whole run."""

    method: str
    family: str
    plan: Plan
    level: float
    edition: str

    def __str__(self) -> str:
        plan, (method, family, _, level, edition) = self.plan, self
        parts = {"method": method, "family": family, "n": plan.n, "failures": plan.failures}
        parts |= {"level": level, "edition": edition, "withdrawals": plan.early}
        return " ".join(f"{name}={value}" for name, value in parts.items() if value)


class _Fitter(NamedTuple):
    """An estimator of the study, as it is in one scenario."""

    method: Method
    family: Family
    options: Mapping[str, Any]
    wanted: IntervalOptions
    key: str  # labels that differ only in their intervals share the fit, and its resamples


@dataclass(frozen=True)
class Kernel:
    study: Study
    scenario: Scenario
    definitions: Definitions = field(default_factory=Definitions)
    criticals: Mapping[str, float] = field(default_factory=dict)
    _fitters: dict[str, _Fitter] = field(default_factory=dict, init=False)

    def grain(self, piece: Piece) -> int:
        """A piece is best cut at multiples of this."""
        return math.gcd(self.scenario.design.block, *self._batch_limits(piece))

    def _batch_limits(self, piece: Piece) -> list[int]:
        candidates = [self.study.estimators[label] for label in piece.labels]
        methods = [self.definitions.method(each.method) for each in candidates if each.edition]
        own = _USER_BATCH if any(each.batched for each in methods) else _USER_LOOP
        return [own] * bool(methods) + [_COSTLY_BATCH] * self.is_costly(piece)

    def is_costly(self, piece: Piece) -> bool:
        """Whether some estimator makes a thousand fits of each sample, or their like."""
        candidates = (self.study.estimators[label] for label in piece.labels)
        return any(
            each.wanted(self.scenario).is_resampled or (each.method == "bayes" and not each.edition)
            for each in candidates
        )

    def calibration(self, label: str) -> Calibration | None:
        candidate, design = self.study.estimators[label], self.scenario.design
        settings = {**candidate.defaults, **candidate.settings(self.scenario)}
        if not self.definitions.method(candidate.method).calibrate or design.plan is None:
            return None
        if level_kind(settings["critical"], design.failures) != "exact":
            return None
        code = candidate.edition + design.edition
        return Calibration(
            candidate.method, settings["family"], design.plan, settings["level"], code
        )

    def draw(self, block: int) -> Samples:
        """All the samples of a block. A shorter draw could use the stream differently."""
        design = self.scenario.design
        if design.mechanism:
            return self._made(range(block * design.block, (block + 1) * design.block))
        population, seed = self.definitions.population(design), self.study.seed
        return self._observe(
            SOURCES[self.study.rng](population, design.n, design.block, seed, design.key, block)
        )

    def _made(self, replicates: range) -> Objects:
        design = self.scenario.design
        with users_code(f"{self.scenario} cannot be drawn: mechanism: '{design.mechanism}'"):
            draw = self.definitions.mechanism(design).draw
            streams = (generator(self.study.seed, design.key, _MECHANISM, x) for x in replicates)
            return Objects(list(map(draw, streams)), design.mechanism)

    def _resample(
        self, row: int, fitted: Distribution, count: int, rng: np.random.Generator
    ) -> Iterator[Samples]:
        design = self.scenario.design
        truth = self.definitions.population(design)
        for size in batch_sizes(count, BLOCK_VALUES // design.block):
            yield self._observe(ResampleSource(fitted, design.n, size, rng, truth))

    @cached_property
    def _scheme(self) -> Scheme:
        return self.definitions.scheme(self.scenario.design)

    def _observe(self, source: Source) -> Samples:
        design = self.scenario.design
        what = f"{self.scenario} cannot be drawn: scheme: '{design.scheme}' or its family"
        with np.errstate(all="ignore"), users_code(what, bool(design.edition)):
            source.add_covariates(design.covariates)
            samples, scheme = self._scheme.observe(source), self._scheme
        if not isinstance(samples, Samples) or len(samples) != source.size:
            raise InputError(
                f"scheme: '{design.scheme}' must return a batch of source.size samples"
            )
        if not is_case_of(samples.kind, scheme.data):
            promised = f"data = '{scheme.data}' ({KIND_IN_WORDS[scheme.data]})"
            raise InputError(f"scheme: '{design.scheme}' has {promised}, but gave '{samples.kind}'")
        if not design.covariates:
            return samples
        is_whole_block = not isinstance(source, ResampleSource)  # too large to be sorted by chance
        if "scheme" in design.own and is_whole_block and source.has_lost_its_units(samples):
            raise InputError(
                f"scheme: '{design.scheme}' sorts its values, which parts the units from their "
                "covariates. Sort with source.ordered(values), or leave it to RightCensored.sorted"
            )
        return samples.changed(covariates=source.covariates_of(samples), effect=design.effect)

    def compute(self, piece: Piece, patience: float = math.inf) -> Results:
        """Results from the start of `piece`, to its end or until `patience` seconds are up."""
        deadline = time.monotonic() + patience

        def parts() -> Iterator[Results]:
            for part, samples in self._batches(piece):
                yield self._estimate(part, samples)
                if time.monotonic() > deadline:
                    return

        return Results.joined(piece, parts())

    def rows_depend_on_batch(self, results: Results) -> list[str]:
        """The user's batched estimators that give their first row otherwise when it is alone."""
        piece, candidates = results.piece, self.study.estimators
        cells = tuple(
            cell
            for cell in piece.cells
            if candidates[cell.estimator].edition and "estimate" in results.series[cell].columns
            if self.definitions.method(candidates[cell.estimator].method).batched
        )
        alone = self.compute(Piece(cells, piece.start, piece.start + 1)).series if cells else {}
        differing = (
            cell.estimator
            for cell, series in alone.items()
            if not np.isclose(
                series.estimates[0], results.series[cell].estimates[0], 1e-6, 0, equal_nan=True
            )
        )
        return list(dict.fromkeys(differing))

    def ignores_covariates(self, results: Results) -> list[str]:
        """The user's estimators whose first results stay the same under other covariates."""
        piece, candidates = results.piece, self.study.estimators
        cells = tuple(
            cell
            for cell in piece.cells
            if candidates[cell.estimator].edition
            if not self.definitions.method(candidates[cell.estimator].method).covariates
        )
        if not cells or not self.scenario.design.covariates:
            return []
        part, samples = next(
            self._batches(Piece(cells, piece.start, min(piece.stop, piece.start + 3)))
        )
        others = {name: 1 + 2 * np.roll(x, 1, axis=1) for name, x in samples.covariates.items()}
        again = self._estimate(part, samples.changed(covariates=others)).series
        changed = {
            cell.estimator
            for cell, series in again.items()
            if not np.allclose(
                series.estimates,
                results.series[cell].estimates[: part.size],
                1e-9,
                0,
                equal_nan=True,
            )
        }
        return [label for label in part.labels if label not in changed]

    def _batches(self, piece: Piece) -> Iterator[tuple[Piece, Samples]]:
        size, step = self.scenario.design.block, self.grain(piece)
        for block in range(piece.start // size, -(-piece.stop // size)):
            samples, first = self.draw(block), block * size
            for at in range(first, first + size, step):
                start, stop = max(at, piece.start), min(at + step, piece.stop)
                if start < stop:
                    yield Piece(piece.cells, start, stop), samples[start - first : stop - first]

    def _estimate(self, piece: Piece, samples: Samples) -> Results:
        targets: dict[str, list[str]] = {}
        for cell in piece.cells:
            targets.setdefault(cell.estimator, []).append(cell.target)
        series, inferences = dict[Cell, Series](), dict[str, Inference]()
        # A failed row carries NaN, and its status says why.
        with np.errstate(all="ignore"), self.definitions.targets_in_use():
            for label, own in targets.items():
                scored = self._score(self._fitter(label), own, samples, piece.start, inferences)
                series |= {Cell(label, target): each for target, each in scored.items()}
        if self.scenario.design.mechanism:
            return Results(piece, series, np.full(len(samples), np.nan))
        return Results(piece, series, self._scheme.censored_share(samples))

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
        if method.is_built_in and options.get("fixed"):
            options["fixed"] = check_fixed(options["fixed"], family, "fixed")
        if (critical := self.criticals.get(str(self.calibration(label)))) is not None:
            options["critical"] = critical
        key = repr((method.name, family.name, sorted(options.items())))
        self._fitters[label] = _Fitter(method, family, options, candidate.wanted(scenario), key)
        return self._fitters[label]

    def _score(
        self,
        fitter: _Fitter,
        targets: list[str],
        samples: Samples,
        first: int,
        inferences: dict[str, Inference],
    ) -> dict[str, Series]:
        method, family, options, wanted, key = fitter
        scenario, truth, size = self.scenario, self._truth, len(samples)

        def stream(purpose: str) -> Callable[[int], np.random.Generator]:
            return lambda row: generator(self.study.seed, scenario.design.key, purpose, first + row)

        rng = stream(method.name)
        if method.region:
            region = evaluate(method, samples, family, options, rng=rng, truth=truth)
            return score_region(region, truth, scenario, targets, size)
        resampling = self._resample, stream(_RESAMPLES)
        inference = inferences.setdefault(
            key, Inference(method, samples, family, options, rng, truth, *resampling)
        )
        is_own = bool(scenario.own_targets) or not family.is_built_in
        with users_code(f"in {self._name}, your target or family", is_own):
            outcomes = inference.outcomes(targets, wanted)
        estimate = inference.estimate(targets)
        return {x: score_estimate(outcomes[x], estimate, scenario, x, size) for x in targets}

    @cached_property
    def _name(self) -> str:
        return str(self.scenario)
