"""What `fit` and `confidence_set` return."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from estimators.basics.arrays import Array, Real, batches
from estimators.basics.errors import InputError
from estimators.basics.options import Probability, coerce
from estimators.contract.results import Estimate, Failures, failed_rows
from estimators.designs.inferred import experiment_of
from estimators.families import Family
from estimators.families.regression import Regression
from estimators.fitting.likelihood import log_likelihood
from estimators.intervals.bootstrap import MOST_FAILED
from estimators.intervals.inference import Inference, IntervalOptions, ResampleCount
from estimators.intervals.kinds import INTERVALS, IntervalName
from estimators.intervals.pivotal import EXACT_FOR, is_exact_for
from estimators.intervals.regions.base import Region
from estimators.samples.batches import Samples
from estimators.solver.extrapolation import limit_of

_MOST_RESAMPLES = 200_000  # in memory at once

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

    _inference: Inference
    _interval_options: IntervalOptions

    def _as_estimate(self, targets: Sequence[str] = ()) -> Estimate:
        """Return what a plug-in hands on when it returns this fit."""
        estimate = self._inference.estimate([*self._family.forms, *targets])
        if self._interval_options.correction == "none":
            return estimate
        values = {name: np.atleast_1d(value) for name, value in self.estimates.items()}
        return replace(estimate, values=values)

    @quietly
    def __getitem__(self, target: str) -> Real:
        name = self._family.target_name(target)
        if self._interval_options.correction == "none":
            value = self._inference.estimate([name]).value_of(name, self._family)
        else:
            value = self._outcome(name, self._interval_options, "value")
        if value is None:
            raise InputError(f"this method does not estimate {target}")
        return self._shaped(value)

    @quietly
    def interval(
        self,
        target: str,
        kind: str | None = None,
        level: float = 0.95,
        resamples: int | None = None,
    ) -> Any:
        """The (lower, upper) limits of a target, on the last axis. NaN where the interval fails.

        `kind` is by default "profile" for mle, "credible" for bayes, and otherwise "wald".
        """
        name, inference = self._family.target_name(target), self._inference
        interval_options = replace(
            self._interval_options,
            interval=coerce(kind or self.usual_interval, IntervalName, "kind"),
            level=coerce(level, Probability, "level"),
            resamples=coerce(
                resamples or self._interval_options.resamples, ResampleCount, "resamples"
            ),
        )
        plan = inference.samples.plan if interval_options.interval == "pivotal" else None
        if why := INTERVALS[interval_options.interval].objection(
            inference.method, self._family, inference.options, plan
        ):
            raise InputError(why)
        if interval_options.interval == "pivotal" and not is_exact_for(self._family, name):
            raise InputError(f"pivotal is exact for {EXACT_FOR}, and not for {name}")
        if (limits := self._outcome(name, interval_options, "limits")) is None:
            if (
                self.standard_error(name) is None
                and not failed_rows(self._failures, len(self._samples)).all()
            ):
                raise InputError(
                    f"{inference.method.name} has no standard error of {name}. Use the bootstrap"
                )
            limits = np.full((2, len(self._samples)), np.nan)
        return self._shaped(limits.T)

    @quietly
    def resampling(self, target: str) -> str:
        """How the bootstrap of one sample is drawn, and how many of its resamples fail."""
        interval_options = replace(self._interval_options, interval="bootstrap")
        share = self._outcome(
            self._family.target_name(target), interval_options, "failed_resamples"
        )
        failed = round(float(np.max(0 if share is None else share)) * interval_options.resamples)
        drawn = experiment_of(self._inference.samples[:1], self._family).scheme
        too_many = ", too many for an interval" * (
            failed > MOST_FAILED * interval_options.resamples
        )
        return f"{interval_options.resamples:,} resamples of the fit, with {drawn}; {failed:,} failed{too_many}"

    @property
    def effect(self) -> str | None:
        """What the coefficients act on: "time" or "hazard". None without covariates."""
        return self._family.effect if isinstance(self._family, Regression) else None

    @property
    def usual_interval(self) -> str:
        method = self._inference.method
        if method.can("posterior"):
            return "credible"
        return "profile" if method.can("profile") else "wald"

    def _outcome(self, name: str, interval_options: IntervalOptions, part: str) -> Array | None:
        """Resamples of a large batch are made a few samples at a time, and not kept."""
        whole, size = self._inference, len(self._samples)
        spans = (
            batches(size, interval_options.resamples, _MOST_RESAMPLES)
            if interval_options.is_resampled
            else []
        )
        pieces = map(whole.of_rows, spans) if len(spans) > 1 else [whole]
        found = [getattr(each.outcomes([name], interval_options)[name], part) for each in pieces]
        return None if any(x is None for x in found) else np.concatenate(found, axis=-1)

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
        name = self._family.target_name(target)
        error = self._inference.estimate([name]).se_of(name, self._family)
        return None if error is None else self._shaped(error)

    @cached_property
    @quietly
    def loglik(self) -> Real:
        """The log-likelihood at the estimate, without the multinomial constant."""
        estimate, family, samples = self._as_estimate(), self._family, self._samples
        parameters = estimate.parameters_in(family) or (np.nan,) * len(family.parameters)
        loglik = log_likelihood(samples, family, parameters)
        if estimate.path_to_limit is not None:
            steps = estimate.path_to_limit.swapaxes(0, 1)
            limit = limit_of(np.array([log_likelihood(samples, family, tuple(x)) for x in steps]))
            loglik = np.where(np.isfinite(limit), limit, loglik)
        return self._shaped(loglik)

    @property
    def aic(self) -> Real:
        inference = self._inference
        held = inference.options.get("fixed") if inference.method.can("fixed") else None
        return 2 * (len(self._family.parameters) - len(held or ())) - 2 * self.loglik

    @property
    @quietly
    def _names(self) -> tuple[str, ...]:
        values = self._inference.estimate().values
        return tuple(values) if self._family.canonical(values) is None else self._family.forms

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
