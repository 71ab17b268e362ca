"""The functions that fit one sample, or a batch of samples, outside a study."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from estimators.answers import ConfidenceSet, Fit, quietly
from estimators.basics.errors import InputError
from estimators.basics.options import check_options, coerce, parameters_of
from estimators.contract.evaluate import evaluate
from estimators.contract.mechanism import unspecified
from estimators.contract.method import METHODS, Method
from estimators.designs.inferred import AsObserved
from estimators.families import FAMILIES, Family
from estimators.families.checks import check_declaration, check_formulas
from estimators.families.regression import Effect, Regression, without_covariates
from estimators.intervals.inference import Inference
from estimators.intervals.options import IntervalOptions
from estimators.samples.batches import Grouped, Samples
from estimators.samples.counts import may_be_lifetimes, traits_shown
from estimators.samples.given import as_batch, as_samples, convert
from estimators.samples.kinds import KIND_IN_WORDS, Kind
from estimators.wrapping.job import Job
from estimators.wrapping.options import Procedure, Wrapping, check_companions

BOOTSTRAP_OPTIONS = ("correction", "resamples", "resampling")  # `fit` takes them for any method.


@quietly
def fit(data: Any, family: str | Family | None = None, method: str = "mle", **options: Any) -> Fit:
    """Estimate the parameters of a family from one sample, or from each sample of a batch.

    A sample that has no estimate raises no exception. Its `status` and `reason` say what happened,
    and its estimates are NaN.

    Parameters
    ----------
    data : array_like, observations, RightCensored, Grouped or scipy.stats.CensoredData
        A plain array holds exact values. Use `observations` for censored or truncated data.
        Two-dimensional arrays are a batch with one sample a row.
    family : str or Family, optional
        The family to fit, such as "weibull", "lognormal", "gamma" or "scipy.invgauss". The command
        ``censim list --all`` shows the families and the methods. A method such as "kaplan_meier" or
        "cox" needs none.
    method : str, default "mle"
        The estimator, such as "mle", "mps", "gls", "bayes", "kaplan_meier" or one of your own.
    **options
        The options of the method, such as ``fixed={"shape": 2}`` for "mle". Every method also takes
        ``correction="bootstrap"``, which subtracts the bootstrap estimate of the bias, and
        `resamples`, the number of bootstrap samples (1,000 by default). With
        ``resampling="cases"`` those are drawn from the sample itself. The options `preprocess`,
        `fraction`, `covariates`, `by`, `families`, `select` and `adjust` work as in a study. With
        covariates, `effect`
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

    Assume no family:

    >>> print(round(censim.fit(data, method="kaplan_meier")["sf10"], 2))
    0.6

    Fit two samples at once:

    >>> censim.fit([[1, 2, 3], [2, 4, 9]], "normal")["mu"].round(2)
    array([2., 5.])
    """
    common = partial(_taken_from, options, METHODS[method])
    interval_options = IntervalOptions(**common(IntervalOptions, BOOTSTRAP_OPTIONS))
    check_companions(wrapping := common(Wrapping, tuple(parameters_of(Wrapping))))
    if wrapping.get("preprocess") == "full_data":
        raise InputError("preprocess: 'full_data' exists only in a simulation")
    inference, single = _prepare_inference(
        data, family, method, options, Wrapping(**wrapping), region=False
    )
    samples = inference.procedure.seen(inference.job).samples
    if options.get("as_truncated") and isinstance(samples, Grouped):
        samples = samples.as_truncated()
    return Fit(
        _family=inference.family,
        _samples=samples,
        _single=single,
        _failures=inference.estimate().failures,
        _inference=inference,
        _interval_options=interval_options,
        _covariates=tuple(getattr(data, "covariates", ())),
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
    inference, single = _prepare_inference(data, family, method, options, Wrapping(), region=True)
    procedure, job = inference.procedure, inference.job
    region = evaluate(procedure.method, job.samples, job.family, procedure.options, rng=job.rng)
    return ConfidenceSet(
        _family=job.family,
        _samples=job.samples,
        _single=single,
        _failures=region.failures,
        _region=region,
    )


def _taken_from(
    options: dict[str, Any], method: Method, kind: Callable[..., Any], names: tuple[str, ...]
) -> dict[str, Any]:
    """Remove these fields of `kind` from the options, and return them checked.

    A method that has an option of the same name keeps it.
    """
    given = {x: options.pop(x) for x in names if x in options and x not in method.options}
    return check_options(given, parameters_of(kind)) if given else {}


def _prepare_inference(
    data: Any,
    assumed: str | Family | None,
    name: str,
    options: Mapping[str, Any],
    wrapping: Wrapping,
    *,
    region: bool,
) -> tuple[Inference, bool]:
    """Validate the inputs. Return the inference, and whether there was one sample."""
    family = None if assumed is None else _checked_family(assumed)
    method, options, data = METHODS[name], dict(options), as_samples(data)
    family = family or unspecified(positive=bool(may_be_lifetimes(data).all()))
    effect = family.effect if isinstance(family, Regression) else data.effect
    if data.covariates and "effect" not in method.options:
        effect = coerce(options.pop("effect", effect), Effect, "effect")
    if method.region != region:
        what = "a confidence region" if method.region else "a point estimator"
        raise InputError(f"{method.name} is {what}. {_alternatives(None, family, region)}")
    options = check_options(options, method.options, f"{method.name}.")
    procedure = Procedure.of(
        method, options, wrapping, family=family, covariates=tuple(data.covariates), effect=effect
    )
    data = data.changed(effect=effect) if data.covariates else data
    for model in procedure.models:
        if procedure.rivals:
            check_formulas(without_covariates(model))
        batch, single = as_batch(data, model)
    job = procedure.with_own_covariates(
        Job.of(batch, procedure.family, traits_shown(batch, procedure.family), _seeded_rng)
    )
    try:
        job, resampler = _suited(procedure, job)
    except InputError as error:
        raise InputError(
            f"{error}. {_alternatives(job.samples, procedure.family, region)}"
        ) from None
    return Inference(procedure, job, resampler, resample_rng=_seeded_rng), single


def _suited(procedure: Procedure, job: Job) -> tuple[Job, AsObserved]:
    """Put the data, and their resamples, in the form that the procedure takes.

    Raise InputError if it does not apply to them.
    """
    method, family = procedure.method, procedure.family
    if not procedure.changes_data:
        for model in procedure.models:
            is_cut = bool(procedure.options.get("as_truncated"))
            samples = _samples_for(method, job.samples, model, is_cut)
        shaped = partial(_converted, family=family, kinds=method.data, name=method.name)
        job = Job.of(samples, family, job.traits, job.rng)
        return job, AsObserved(samples, shaped)
    for model in procedure.models:
        if why := _needs_truth(method) or method.objection(
            model, *procedure.kinds_seen(job.traits)
        ):
            raise InputError(why)
    return job, AsObserved(job.samples)


def _needs_truth(method: Method) -> str | None:
    if method.needs_truth:
        return f"{method.name} needs the true parameters, which only a simulation has"
    return None


def _seeded_rng(row: int) -> np.random.Generator:
    """Return a generator with a fixed seed, so that a sample's result is the same in any row."""
    return np.random.default_rng(0)


def _checked_family(assumed: str | Family) -> Family:
    """Return the family that was named or given, after checking its declaration and formulas."""
    if isinstance(assumed, str) and assumed not in FAMILIES and assumed in METHODS:
        raise InputError(f"'{assumed}' is a method, and no family. Write method='{assumed}'")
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
    if objection := _needs_truth(method) or method.objection(family, *method.data):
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
