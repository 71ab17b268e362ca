"""Fit one sample or a batch, without the pipeline."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.answers import ConfidenceSet, Fit, quietly
from estimators.basics.errors import InputError
from estimators.basics.options import check_options, coerce, parameters_of
from estimators.contract.evaluate import evaluate
from estimators.contract.method import METHODS, Method, check_fixed
from estimators.designs.inferred import experiment_of
from estimators.families import FAMILIES, Distribution, Family
from estimators.families.checks import check_declaration, check_formulas
from estimators.families.regression import Effect, Regression, without_covariates
from estimators.intervals.inference import (
    Inference,
    IntervalOptions,
)
from estimators.samples.batches import KIND_IN_WORDS, Grouped, Kind, Samples
from estimators.samples.given import as_batch, convert

_USUAL, _SHARED = IntervalOptions(), {"correction", "resamples"}  # options of every method


@quietly
def fit(data: Any, family: str | Family, method: str = "mle", **options: Any) -> Fit:
    """Estimate a family's parameters.

    `data` is an array of exact values, the result of `observations`, or SciPy's `CensoredData`.
    A two-dimensional array is a batch with one sample a row.
    """
    shared = {x: options.pop(x) for x in _SHARED & options.keys() - METHODS[method].options.keys()}
    wanted = (
        IntervalOptions(**check_options(shared, parameters_of(IntervalOptions)))
        if shared
        else _USUAL
    )
    inference, single = _prepare_inference(data, family, method, options, region=False)
    samples = inference.samples
    if options.get("as_truncated") and isinstance(samples, Grouped):
        samples = samples.as_truncated()
    return Fit(inference.family, samples, single, inference.estimate().failures, inference, wanted)


@quietly
def confidence_set(
    data: Any, family: str | Family, method: str = "likelihood_ratio", **options: Any
) -> ConfidenceSet:
    """A confidence set for both parameters. The options include `level`, 0.95 by default."""
    each, single = _prepare_inference(data, family, method, options, region=True)
    region = evaluate(each.method, each.samples, each.family, each.options, rng=each.rng)
    return ConfidenceSet(each.family, each.samples, single, region.failures, region)


def _prepare_inference(
    data: Any, assumed: str | Family, name: str, options: Mapping[str, Any], *, region: bool
) -> tuple[Inference, bool]:
    """Validate the inputs. Return the inference, and whether there was one sample."""
    family, method = _checked(assumed), METHODS[name]
    options = dict(options)
    if covariates := isinstance(data, Samples) and data.covariates:
        effect = family.effect if isinstance(family, Regression) else data.effect
        if "effect" not in method.options:
            effect = coerce(options.pop("effect", effect), Effect, "effect")
        family, data = (
            method.assumed(family, tuple(covariates), effect),
            data.changed(effect=effect),
        )
    if method.region != region:
        what = "a confidence region" if method.region else "a point estimator"
        raise InputError(f"{method.name} is {what}. {_alternatives(None, family, region)}")
    options = check_options(options, method.options, f"{method.name}.")
    if method.can("fixed") and options.get("fixed"):
        options["fixed"] = check_fixed(options["fixed"], family, "fixed")
    batch, single = as_batch(data, family)
    try:
        samples = _samples_for(method, batch, family, bool(options.get("as_truncated")))
    except InputError as error:
        raise InputError(f"{error}. {_alternatives(batch, family, region)}") from None
    inference = Inference(
        method,
        samples,
        family,
        options,
        rng=_same_stream,
        resampler=_AsObserved(samples, family, method),
        resample_rng=_same_stream,
    )
    return inference, single


def _same_stream(row: int) -> np.random.Generator:
    return np.random.default_rng(0)


@dataclass(frozen=True)
class _AsObserved:
    samples: Samples
    family: Family
    method: Method

    def __call__(
        self, row: int, population: Distribution, count: int, rng: np.random.Generator
    ) -> Iterator[Samples]:
        experiment = experiment_of(self.samples[row : row + 1], self.family)
        for batch in experiment.resamples(population, count, rng):
            yield _converted(batch, self.family, self.method.data, self.method.name)


def _checked(assumed: str | Family) -> Family:
    family = assumed if isinstance(assumed, Family) else FAMILIES[assumed]
    if family is assumed and "ranges" not in vars(family):  # it was never registered
        family.name = getattr(family, "name", type(family).__name__.casefold())
        check_declaration(family)
    check_formulas(without_covariates(family))
    return family


def _samples_for(
    method: Method, batch: Samples, family: Family, as_truncated: bool = False
) -> Samples:
    if method.needs_truth:
        raise InputError(f"{method.name} needs the true parameters, which only a simulation has")
    if objection := method.objection(family, *method.data):
        raise InputError(objection)
    wanted: tuple[Kind, ...] = ("grouped",) if as_truncated else method.data
    samples = _converted(batch, family, wanted, method.name)
    if (
        as_truncated
        and isinstance(samples, Grouped)
        and min(samples.cap, samples.bounds[-1]) == np.inf
    ):
        raise InputError("as_truncated needs a last class with a finite upper bound")
    return samples


def _converted(batch: Samples, family: Family, kinds: tuple[Kind, ...], name: str) -> Samples:
    obstacles = {}
    for kind in kinds:
        try:
            return convert(batch, family, kind)
        except InputError as error:
            obstacles[kind] = error
    seen = batch.intervals()
    if len(kinds) > 1 and (seen.lower == seen.upper).any():  # then classes were not meant
        obstacles.pop("grouped", None)
    needed = " or ".join(map(KIND_IN_WORDS.__getitem__, kinds))
    raise InputError(f"{name} needs {needed}, but {next(iter(obstacles.values()))}")


def _alternatives(batch: Samples | None, family: Family, region: bool) -> str:
    def applies(method: Method) -> bool:
        try:
            return batch is None or _samples_for(method, batch, family) is not None
        except InputError:
            return False

    names = [name for name in METHODS if METHODS[name].region == region and applies(METHODS[name])]
    return f"{'Regions' if region else 'Methods'} that apply: {', '.join(names) or 'none'}."
