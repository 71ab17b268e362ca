"""Fit one sample or a batch, without the pipeline."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from estimators.basics.arrays import Array, Real
from estimators.basics.errors import InputError
from estimators.basics.options import check_options
from estimators.contract.evaluate import evaluate
from estimators.contract.method import METHODS, Method, check_fixed
from estimators.contract.results import Estimate, Failures, failed_rows
from estimators.families import FAMILIES, Family
from estimators.families.checks import check_declaration, check_formulas
from estimators.fitting.likelihood import log_likelihood
from estimators.intervals.regions.base import Region
from estimators.samples.batches import KIND_IN_WORDS, Grouped, Kind, Samples
from estimators.samples.given import as_batch, convert

quietly = np.errstate(all="ignore")  # failed rows carry NaN, and their status says why


@dataclass(frozen=True)
class _Result:
    """For one sample each property is a plain value; for a batch, an array over the samples."""

    _family: Family
    _samples: Samples
    _single: bool
    _failures: Failures

    @property
    def status(self) -> Any:
        """ "ok", "no_estimate", "not_converged" or "error"."""
        return self._per_failure("status", "ok")

    @property
    def reason(self) -> Any:
        """Why the status is not "ok", in words."""
        return self._per_failure("reason", "")

    def _per_failure(self, field: str, default: str) -> Any:
        words = np.full(len(self._samples), default, dtype=object)
        for failure, rows in reversed(list(self._failures.items())):
            words[rows] = getattr(failure, field)
        return words[0] if self._single else words.astype(str)

    def _shaped(self, values: Array) -> Any:
        """Blank the failed samples of an array with one row per sample."""
        values = np.array(values, dtype=float)
        for rows in self._failures.values():
            values[rows] = np.nan
        if not self._single:
            return values
        return values[0] if values.ndim > 1 else float(values[0])


@dataclass(frozen=True, repr=False)
class Fit(_Result):
    """Point estimates. Index it with any target: `fit["shape"]`, `fit["mean"]`, `fit["q0.1"]`."""

    _estimate: Estimate
    _free: int  # parameters

    @quietly
    def __getitem__(self, target: str) -> Real:
        value = self._estimate.value_of(self._family.target_name(target), self._family)
        if value is None:
            raise InputError(f"this method does not estimate {target}")
        return self._shaped(value)

    @cached_property
    def estimates(self) -> Mapping[str, Real]:
        """The parameters in every form."""
        return {name: self[name] for name in self._names}

    @cached_property
    def se(self) -> Mapping[str, Real]:
        """Their standard errors, where the method gives them."""
        errors = {name: self.standard_error(name) for name in self._names}
        return {name: error for name, error in errors.items() if error is not None}

    @quietly
    def standard_error(self, target: str) -> Real | None:
        error = self._estimate.se_of(self._family.target_name(target), self._family)
        return None if error is None else self._shaped(error)

    @cached_property
    @quietly
    def loglik(self) -> Real:
        """The log-likelihood at the estimate, without the multinomial constant."""
        parameters = self._family.canonical(self._estimate.values) or (np.nan,) * len(
            self._family.parameters
        )
        return self._shaped(log_likelihood(self._samples, self._family, parameters))

    @property
    def aic(self) -> Real:
        return 2 * self._free - 2 * self.loglik

    @property
    @quietly
    def _names(self) -> tuple[str, ...]:
        complete = self._family.canonical(self._estimate.values) is not None
        return self._family.forms if complete else tuple(self._estimate.values)

    def __repr__(self) -> str:
        return f"Fit({self._family.name}, status={self.status!r}, estimates={self.estimates})"


@dataclass(frozen=True, repr=False)
class ConfidenceSet(_Result):
    """A joint confidence set. Limits have (lower, upper) on their last axis."""

    _region: Region

    @property
    def critical(self) -> float:
        return self._region.critical

    @property
    @quietly
    def level(self) -> float:
        """The level that was asked for, or else the one that a given critical value has."""
        return self._region.level

    @property
    def exact(self) -> bool:
        """Whether the level holds at this sample size. If not, it is only asymptotic."""
        return self._region.is_exact

    @property
    @quietly
    def extent(self) -> Any:
        """ "bounded", "unbounded" or "empty"; "" where the status is not "ok"."""
        region, failed = self._region, failed_rows(self._failures, len(self._samples))
        cases = [failed, region.empty, region.unbounded]
        words = np.select(cases, ["", "empty", "unbounded"], "bounded")
        return str(words[0]) if self._single else words

    @quietly
    def contains(self, **parameters: Real) -> Any:
        """Whether the set holds the parameters, given in any form: `contains(mu=0, sigma=1)`.

        Arrays are many points for one sample's set, or one point for each set of a batch.
        """
        arrays = {name: np.asarray(x, dtype=float) for name, x in parameters.items()}
        if (pair := self._family.canonical(arrays)) is None:
            raise InputError(f"give two parameters from {', '.join(self._family.forms)}")
        if not self._single:
            return self._region.contains(*pair)
        inside = np.vectorize(lambda *point: self._region.contains(*point)[0], [bool])(*pair)
        return inside if inside.ndim else bool(inside)

    @quietly
    def interval(self, target: str) -> Any:
        return self._shaped(self._region.limits(self._family.target_name(target)).T)

    @quietly
    def quantile_band(self, p: ArrayLike) -> Any:
        levels = np.atleast_1d(np.asarray(p, dtype=float))
        if not ((levels > 0) & (levels < 1)).all():
            raise InputError("p must lie between 0 and 1")
        return self._shaped(np.moveaxis(self._region.quantile_band(levels), 0, -1))

    @quietly
    def cdf_band(self, x: ArrayLike) -> Any:
        band = self._region.cdf_band(np.atleast_1d(np.asarray(x, dtype=float)))
        return self._shaped(np.moveaxis(band, 0, -1))

    @quietly
    def boundary(self, sample: int = 0) -> Array:
        """The finite (mu, sigma) points around the set: a polygon's corners, or a fine outline."""
        if failed_rows(self._failures, len(self._samples))[sample]:
            return np.empty((0, 2))
        return self._region.boundary(sample)

    def __repr__(self) -> str:
        return f"ConfidenceSet({self._family.name}, status={self.status!r}, extent={self.extent!r})"


@quietly
def fit(data: Any, family: str | Family, method: str = "mle", **options: Any) -> Fit:
    """Estimate a family's parameters.

    `data` is an array of exact values, the result of `observations`, or SciPy's `CensoredData`.
    A two-dimensional array is a batch with one sample a row.
    """
    chosen, samples, single, result = _run(data, family, method, options, region=False)
    if options.get("as_truncated") and isinstance(samples, Grouped):
        samples = samples.as_truncated()
    held = options.get("fixed") if METHODS[method].is_built_in else None
    return Fit(
        chosen, samples, single, result.failures, result, len(chosen.parameters) - len(held or ())
    )


@quietly
def confidence_set(
    data: Any, family: str | Family, method: str = "likelihood_ratio", **options: Any
) -> ConfidenceSet:
    """A confidence set for both parameters. The options include `level`, 0.95 by default."""
    chosen, samples, single, result = _run(data, family, method, options, region=True)
    return ConfidenceSet(chosen, samples, single, result.failures, result)


def _run(
    data: Any, assumed: str | Family, name: str, options: Mapping[str, Any], *, region: bool
) -> tuple[Family, Samples, bool, Any]:
    family, method = _checked(assumed), METHODS[name]
    if method.region != region:
        what = "a confidence region" if method.region else "a point estimator"
        raise InputError(f"{method.name} is {what}. {_alternatives(None, family, region)}")
    options = check_options(options, method.options, f"{method.name}.")
    if method.is_built_in and options.get("fixed"):
        options["fixed"] = check_fixed(options["fixed"], family, "fixed")
    batch, single = as_batch(data, family)
    try:
        samples = _samples_for(method, batch, family, bool(options.get("as_truncated")))
    except InputError as error:
        raise InputError(f"{error}. {_alternatives(batch, family, region)}") from None
    if single and not isinstance(samples, Grouped):
        samples = samples.changed(irregular=True)
    result = evaluate(method, samples, family, options, rng=lambda _: np.random.default_rng(0))
    return family, samples, single, result


def _checked(assumed: str | Family) -> Family:
    family = assumed if isinstance(assumed, Family) else FAMILIES[assumed]
    if family is assumed and "ranges" not in vars(family):  # it was never registered
        family.name = getattr(family, "name", type(family).__name__.casefold())
        check_declaration(family)
    check_formulas(family)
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
