"""The functions that fit one sample, or a batch of samples, outside a study."""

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
from estimators.intervals.inference import Inference, IntervalOptions
from estimators.samples.batches import KIND_IN_WORDS, Grouped, Kind, Samples
from estimators.samples.given import as_batch, convert

_DEFAULT_INTERVAL_OPTIONS = IntervalOptions()
_BOOTSTRAP_OPTIONS = {"correction", "resamples"}  # `fit` accepts these for every method.


@quietly
def fit(data: Any, family: str | Family, method: str = "mle", **options: Any) -> Fit:
    """Estimate the parameters of a family from one sample, or from each sample of a batch.

    A sample that has no estimate raises no exception. Its `status` and `reason` say what happened,
    and its estimates are NaN.

    Parameters
    ----------
    data : array_like, observations, RightCensored, Grouped or scipy.stats.CensoredData
        A plain array holds exact values. Use `observations` for censored or truncated data.
        Two-dimensional arrays are a batch with one sample a row.
    family : str or Family
        The family to fit, such as "weibull", "lognormal", "gamma" or "scipy.invgauss". The command
        ``censim list --all`` shows the families and the methods.
    method : str, default "mle"
        The estimator, such as "mle", "mps", "gls", "bayes", "cox" or one of your own.
    **options
        The options of the method, such as ``fixed={"shape": 2}`` for "mle". Every method also takes
        ``correction="bootstrap"``, which subtracts the bootstrap estimate of the bias, and
        `resamples`, the number of bootstrap samples (1,000 by default). With covariates, `effect`
        is "time" (accelerated failure time) or "hazard" (proportional hazards).

    Returns
    -------
    Fit
        The estimates, with their standard errors and intervals.

    Raises
    ------
    InputError
        If the data, a name or an option is invalid, or the method does not apply to these data.

    See Also
    --------
    confidence_set : A joint confidence set for both parameters.

    Examples
    --------
    >>> import censim
    >>> data = censim.observations([3, 5, 8, 12, 20], event=[1, 1, 0, 1, 0])
    >>> fit = censim.fit(data, "weibull")
    >>> print(fit.status, round(fit["shape"], 3), round(fit["scale"], 2))
    ok 1.25 15.13

    Hold a parameter at a known value:

    >>> print(round(censim.fit(data, "weibull", fixed={"shape": 1})["scale"], 2))
    16.0

    Fit two samples at once:

    >>> censim.fit([[1, 2, 3], [2, 4, 9]], "normal")["mu"].round(2)
    array([2., 5.])
    """
    # A method that has an option of the same name keeps it.
    names = _BOOTSTRAP_OPTIONS & (options.keys() - METHODS[method].options.keys())
    interval_options = _DEFAULT_INTERVAL_OPTIONS
    if given := {name: options.pop(name) for name in names}:
        interval_options = IntervalOptions(**check_options(given, parameters_of(IntervalOptions)))
    inference, single = _prepare_inference(data, family, method, options, region=False)
    samples = inference.samples
    if options.get("as_truncated") and isinstance(samples, Grouped):
        samples = samples.as_truncated()
    return Fit(
        _family=inference.family,
        _samples=samples,
        _single=single,
        _failures=inference.estimate().failures,
        _inference=inference,
        _interval_options=interval_options,
    )


@quietly
def confidence_set(
    data: Any, family: str | Family, method: str = "likelihood_ratio", **options: Any
) -> ConfidenceSet:
    """Compute a joint confidence set for both parameters of a location-scale family.

    Parameters
    ----------
    data : array_like, observations, RightCensored or scipy.stats.CensoredData
        One sample or a batch, as for `fit`. The data must not be truncated.
    family : str or Family
        A family that is location-scale in x or in ln x, such as "normal" or "weibull".
    method : {"likelihood_ratio", "ellipse", "kolmogorov"}, default "likelihood_ratio"
        The kind of set. "ellipse" and "kolmogorov" need complete data.
    **options
        `level` is the confidence level, 0.95 by default. For "likelihood_ratio" and "ellipse",
        `critical` is a number, "chi2" or "simulated" (the default). A simulated critical value
        makes the level exact for complete, Type II and progressively censored samples. Under other
        censoring it falls back on χ² with 2 degrees of freedom.

    Returns
    -------
    ConfidenceSet
        The set, with its simultaneous intervals and bands.

    Raises
    ------
    InputError
        If the data, a name or an option is invalid, or the method does not apply to these data.

    Examples
    --------
    >>> import censim
    >>> data = censim.observations([3, 5, 8, 12, 20], event=[1, 1, 0, 1, 0])
    >>> region = censim.confidence_set(data, "weibull", level=0.9)
    >>> print(region.extent, region.exact, region.interval("shape").round(2))
    bounded False [0.32 2.89]
    """
    inference, single = _prepare_inference(data, family, method, options, region=True)
    region = evaluate(
        inference.method, inference.samples, inference.family, inference.options, rng=inference.rng
    )
    return ConfidenceSet(
        _family=inference.family,
        _samples=inference.samples,
        _single=single,
        _failures=region.failures,
        _region=region,
    )


def _prepare_inference(
    data: Any, assumed: str | Family, name: str, options: Mapping[str, Any], *, region: bool
) -> tuple[Inference, bool]:
    """Validate the inputs. Return the inference, and whether there was one sample."""
    family, method = _checked_family(assumed), METHODS[name]
    options = dict(options)
    if covariates := isinstance(data, Samples) and data.covariates:
        effect = family.effect if isinstance(family, Regression) else data.effect
        if "effect" not in method.options:
            effect = coerce(options.pop("effect", effect), Effect, "effect")
        family = method.assumed(family, tuple(covariates), effect)
        data = data.changed(effect=effect)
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
        rng=_seeded_rng,
        resampler=_AsObserved(samples, family, method),
        resample_rng=_seeded_rng,
    )
    return inference, single


def _seeded_rng(row: int) -> np.random.Generator:
    """Return a generator with a fixed seed, so that a sample's result is the same in any row."""
    return np.random.default_rng(0)


@dataclass(frozen=True)
class _AsObserved:
    """A resampler that observes each bootstrap sample in the way that the user's sample was."""

    samples: Samples
    family: Family
    method: Method

    def __call__(
        self, row: int, population: Distribution, count: int, rng: np.random.Generator
    ) -> Iterator[Samples | int]:
        experiment = experiment_of(self.samples[row : row + 1], self.family)
        for batch in experiment.resamples(population, count, rng):
            yield (
                batch
                if isinstance(batch, int)
                else _converted(batch, self.family, self.method.data, self.method.name)
            )


def _checked_family(assumed: str | Family) -> Family:
    """Return the family that was named or given, after checking its declaration and formulas."""
    family = assumed if isinstance(assumed, Family) else FAMILIES[assumed]
    if family is assumed and "ranges" not in vars(family):  # It was never registered.
        family.name = getattr(family, "name", type(family).__name__.casefold())
        check_declaration(family)
    check_formulas(without_covariates(family))
    return family


def _samples_for(
    method: Method, batch: Samples, family: Family, as_truncated: bool = False
) -> Samples:
    """Return the batch in the form that the method takes. Raise InputError if it does not apply."""
    if method.needs_truth:
        raise InputError(f"{method.name} needs the true parameters, which only a simulation has")
    if objection := method.objection(family, *method.data):
        raise InputError(objection)
    kinds: tuple[Kind, ...] = ("grouped",) if as_truncated else method.data
    samples = _converted(batch, family, kinds, method.name)
    if (
        as_truncated
        and isinstance(samples, Grouped)
        and min(samples.cap, samples.bounds[-1]) == np.inf
    ):
        raise InputError("as_truncated needs a last class with a finite upper bound")
    return samples


def _converted(batch: Samples, family: Family, kinds: tuple[Kind, ...], name: str) -> Samples:
    """Convert the batch to the first of `kinds` that it can be. `name` is that of the method."""
    obstacles = {}
    for kind in kinds:
        try:
            return convert(batch, family, kind)
        except InputError as error:
            obstacles[kind] = error
    seen = batch.intervals()
    if len(kinds) > 1 and (seen.lower == seen.upper).any():  # Exact values rule out classes.
        obstacles.pop("grouped", None)
    needed = " or ".join(map(KIND_IN_WORDS.__getitem__, kinds))
    raise InputError(f"{name} needs {needed}, but {next(iter(obstacles.values()))}")


def _alternatives(batch: Samples | None, family: Family, region: bool) -> str:
    """Return a sentence that lists the methods, or the regions, that apply to the batch."""

    def applies(method: Method) -> bool:
        try:
            return batch is None or _samples_for(method, batch, family) is not None
        except InputError:
            return False

    names = [name for name in METHODS if METHODS[name].region == region and applies(METHODS[name])]
    return f"{'Regions' if region else 'Methods'} that apply: {', '.join(names) or 'none'}."
