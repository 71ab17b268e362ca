"""The results of `fit` and `confidence_set`, in the shapes that a user expects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from estimators.basics.arrays import Array, Mask, Real, batches
from estimators.basics.errors import InputError
from estimators.basics.options import Probability, coerce
from estimators.contract.results import Estimate, Failures, failed_rows
from estimators.designs.inferred import experiment_of
from estimators.families import Family
from estimators.families.formula_target import check_covariates
from estimators.families.regression import Regression, without_covariates
from estimators.fitting.likelihood import log_likelihood
from estimators.intervals.bootstrap import MOST_FAILED
from estimators.intervals.inference import Inference
from estimators.intervals.kinds import IntervalName
from estimators.intervals.options import IntervalOptions, ResampleCount
from estimators.intervals.pivotal import EXACT_FOR, is_exact_for
from estimators.intervals.regions.base import Region
from estimators.samples.batches import Samples
from estimators.solver.extrapolation import limit_of
from estimators.wrapping.levels import check_level_zero, levels_of
from estimators.wrapping.options import Procedure

_MOST_RESAMPLES = 200_000  # No more than these are held in memory at once.
_SUMMARY = ("mean", "sd", "q0.25", "q0.5", "q0.75")  # They describe a fit without parameters.

# This decorator silences NumPy's warnings: failed rows carry NaN, and their status says why.
# Whatever it decorates needs a docstring, or `help` shows a comment from NumPy's wrapper.
quietly = np.errstate(all="ignore")


@dataclass(frozen=True)
class _Result:
    """The base of `Fit` and `ConfidenceSet`. It holds each sample's status, and shapes results."""

    _family: Family
    _samples: Samples
    _single: bool  # Whether the user gave one sample, and not a batch.
    _failures: Failures

    @property
    def status(self) -> Any:
        """The outcome for each sample: "ok", "no_estimate", "not_converged" or "error"."""
        return self._per_failure("status", "ok")

    @property
    def reason(self) -> Any:
        """Why the status is not "ok", in words. It is empty where the status is "ok"."""
        return self._per_failure("reason", "")

    @property
    def _failed(self) -> Mask:
        return failed_rows(self._failures, len(self._samples))

    def _per_failure(self, field: str, default: str) -> Any:
        """Return a field of each sample's first failure, or `default` where it has none."""
        words = np.full(len(self._samples), default, dtype=object)
        for failure, rows in reversed(list(self._failures.items())):
            words[rows] = getattr(failure, field)
        return words[0] if self._single else words.astype(str)

    def _shaped(self, values: Array) -> Any:
        """Set the rows of failed samples to NaN, and drop the batch axis for a single sample."""
        values = np.array(values, dtype=float)
        for rows in self._failures.values():
            values[rows] = np.nan
        if not self._single:
            return values
        return values[0] if values.ndim > 1 else float(values[0])


@dataclass(frozen=True, repr=False)
class Fit(_Result):
    """The point estimates of a family's parameters, as `fit` returns them.

    Index a fit with any target: a parameter in any form, "mean", "sd", a quantile such as "q0.1",
    or "sf100", "cdf100", "hazard100", "rmst100" and "tvar0.99" with any number. The coefficient of
    a covariate is "beta_" followed by its name.

    For one sample each result is a plain value. For a batch it is an array whose first axis runs
    over the samples. Results are NaN where `status` is not "ok".

    Examples
    --------
    >>> import censim
    >>> data = censim.observations([3, 5, 8, 12, 20], event=[1, 1, 0, 1, 0])
    >>> fit = censim.fit(data, "weibull")
    >>> print(fit.status, round(fit["q0.1"], 2), round(fit.loglik, 2), round(fit.aic, 2))
    ok 2.5 -11.22 26.44
    >>> {name: round(value, 2) for name, value in fit.estimates.items()}
    {'mu': 2.72, 'sigma': 0.8, 'shape': 1.25, 'scale': 15.13, 'rate': 0.03}
    """

    _inference: Inference
    _interval_options: IntervalOptions
    _covariates: tuple[str, ...]  # Those of the data, whether or not the fit uses them.

    @property
    def _procedure(self) -> Procedure:
        return self._inference.procedure

    def _target(self, target: str) -> str:
        """Return the standard spelling of a target. Raise InputError if it is not known."""
        name = self._family.target_name(target)
        check_covariates(name, self._covariates)
        if by := self._procedure.by:
            check_level_zero(name, self._samples, by)
        return name

    @quietly
    def _gives(self, target: str) -> bool:
        """Tell whether the method estimates a target."""
        name = self._target(target)
        return self._inference.estimate([name]).value_of(name, self._family) is not None

    def _as_estimate(self, targets: Sequence[str] = ()) -> Estimate:
        """Return this fit as an `Estimate`, for a user's estimator that returns a `Fit`."""
        estimate = self._inference.estimate([*self._family.forms, *targets])
        if self._interval_options.correction == "none":
            return estimate
        values = {name: np.atleast_1d(value) for name, value in self.estimates.items()}
        return replace(estimate, values=values)

    @quietly
    def __getitem__(self, target: str) -> Real:
        """Return the estimate of a target.

        Parameters
        ----------
        target : str
            A parameter in any form, or another target such as "mean" or "q0.1".

        Returns
        -------
        float or ndarray
            The estimate for each sample.

        Raises
        ------
        InputError
            If the target is not known, or the method does not estimate it.

        Examples
        --------
        >>> import censim
        >>> print(round(censim.fit([1, 2, 6], "exponential")["mean"], 3))
        3.0
        """
        name = self._target(target)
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
        """Return a confidence or credible interval for a target.

        Parameters
        ----------
        target : str
            A parameter in any form, or another target such as "mean" or "q0.1".
        kind : str, optional
            One of "wald", "log_wald", "profile", "bootstrap", "bootstrap_basic",
            "bootstrap_normal", "bca", "bootstrap_t", "pivotal", "credible" and "hpd". The default
            is `usual_interval`. After a choice among `families`, only a bootstrap allows for it.
        level : float, default 0.95
            The two-sided confidence level.
        resamples : int, optional
            The number of bootstrap samples, from 20 to 100,000. The default is the number that was
            given to `fit`, or else 1,000.

        Returns
        -------
        ndarray
            The lower and upper limits, with shape (2,) for one sample and (samples, 2) for a batch.
            They are NaN where the interval fails.

        Raises
        ------
        InputError
            If this kind of interval does not apply to the method, the data or the target.

        Examples
        --------
        >>> import censim
        >>> data = censim.observations([3, 5, 8, 12, 20], event=[1, 1, 0, 1, 0])
        >>> fit = censim.fit(data, "weibull")
        >>> fit.interval("shape").round(2)
        array([0.37, 2.72])
        >>> fit.interval("q0.1", kind="log_wald", level=0.9).round(2)
        array([ 0.57, 10.97])
        """
        name, inference = self._target(target), self._inference
        interval_options = replace(
            self._interval_options,
            interval=coerce(kind or self.usual_interval, IntervalName, "kind"),
            level=coerce(level, Probability, "level"),
            resamples=coerce(
                resamples or self._interval_options.resamples, ResampleCount, "resamples"
            ),
        )
        job = inference.job
        plan = job.samples.plan if interval_options.interval == "pivotal" else None
        if why := interval_options.objection(
            self._procedure, plan, ("type2",) if job.samples.kind == "type2" else ()
        ):
            raise InputError(why)
        if interval_options.interval == "pivotal" and not is_exact_for(self._family, name):
            raise InputError(f"pivotal is exact for {EXACT_FOR}, and not for {name}")
        if (limits := self._outcome(name, interval_options, "limits")) is None:
            if self.standard_error(name) is None and not self._failed.all() and kind != "none":
                raise InputError(
                    f"{self._procedure.method.name} has no standard error of {name}. "
                    f"Use the bootstrap, as in interval('{name}', 'bootstrap')"
                )
            limits = np.full((2, len(self._samples)), np.nan)
        return self._shaped(limits.T)

    @quietly
    def resampling(self, target: str) -> str:
        """Describe how the bootstrap of one sample is drawn, and how many resamples fail.

        Parameters
        ----------
        target : str
            The target whose failed resamples are counted.

        Returns
        -------
        str
            A description for a reader.

        Examples
        --------
        >>> import censim
        >>> censim.fit([3, 5, 8, 12, 20], "weibull", resamples=100).resampling("shape")
        '100 resamples of the fit, with no censoring; 0 failed'
        """
        interval_options = replace(self._interval_options, interval="bootstrap")
        share = self._outcome(self._target(target), interval_options, "failed_resamples")
        resamples = interval_options.resamples
        failed = round(float(np.max(0 if share is None else share)) * resamples)
        if interval_options.resamples_cases(self._procedure):
            how = (
                f"the cases, within each level of {x}" if (x := self._procedure.by) else "the cases"
            )
        else:
            scheme = experiment_of(self._inference.job.samples[:1], self._family).scheme
            how = f"the fit, with {scheme}"
        text = f"{resamples:,} resamples of {how}; {failed:,} failed"
        if failed > MOST_FAILED * resamples:
            text += ", too many for an interval"
        return text

    @property
    def family(self) -> Any:
        """The name of the family that was fitted, or "" if there is none.

        With `families`, it is the one that each sample chose, or that has the most weight.
        """
        if not (rivals := self._procedure.rivals):
            return self._family.name if without_covariates(self._family).parameters else ""
        places = np.full(len(self._samples), -1)
        if (choice := self._inference.estimate().choice) is not None:
            places[~self._failed] = choice[~self._failed]
        names = np.array([*(each.name for each in rivals), ""])[places]
        return str(names[0]) if self._single else names

    @property
    def effect(self) -> str | None:
        """What the coefficients act on: "time" or "hazard". It is None without covariates."""
        return self._family.effect if isinstance(self._family, Regression) else None

    @property
    def usual_interval(self) -> str:
        """The default interval: "profile" for mle and cox, "credible" for bayes, else "wald".

        It is "bootstrap" for a curve without standard errors, and "wald" after `by`, `adjust` or an
        average of families.
        """
        procedure, method = self._procedure, self._procedure.method
        if method.can("nonparametric") and not method.can("standard_errors"):
            return "bootstrap"
        if procedure.by or procedure.adjustments or procedure.wrapping.select == "average":
            return "wald"
        if method.can("posterior"):
            return "credible"
        return "profile" if method.can("profile") else "wald"

    def _outcome(self, name: str, interval_options: IntervalOptions, part: str) -> Array | None:
        """Return one field of a target's `Outcome`, with the samples on the last axis.

        A large batch is resampled a few samples at a time, and those resamples are not kept.
        """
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
        """The estimates of the parameters in every form. A curve has its moments and quartiles."""
        return {name: self[name] for name in self._names}

    @cached_property
    def se(self) -> Mapping[str, Real]:
        """The standard errors of `estimates` by name, where the method gives them."""
        errors = {name: self.standard_error(name) for name in self._names}
        return {name: error for name, error in errors.items() if error is not None}

    @quietly
    def standard_error(self, target: str) -> Real | None:
        """Return the standard error of a target, by the delta method unless the method gives it.

        Parameters
        ----------
        target : str
            A parameter in any form, or another target such as "mean" or "q0.1".

        Returns
        -------
        float, ndarray or None
            The standard error for each sample, or None if the method has none.

        Examples
        --------
        >>> import censim
        >>> print(round(censim.fit([1, 2, 3, 6], "exponential").standard_error("mean"), 3))
        1.5
        """
        name = self._target(target)
        error = self._inference.estimate([name]).se_of(name, self._family)
        return None if error is None else self._shaped(error)

    @cached_property
    @quietly
    def loglik(self) -> Real:
        """The log-likelihood at the estimate, without the multinomial constant."""
        estimate, family, samples = self._as_estimate(), self._family, self._samples
        if (parameters := estimate.parameters_in(family)) is None:
            return self._shaped(np.full(len(samples), np.nan))
        loglik = log_likelihood(samples, family, parameters)
        if estimate.path_to_limit is not None:
            steps = estimate.path_to_limit.swapaxes(0, 1)
            limit = limit_of(np.array([log_likelihood(samples, family, tuple(x)) for x in steps]))
            loglik = np.where(np.isfinite(limit), limit, loglik)
        return self._shaped(loglik)

    @property
    def aic(self) -> Real:
        """Akaike's information criterion, 2k − 2·loglik, where k counts the free parameters."""
        return 2 * (len(self._family.parameters) - len(self._procedure.fixed)) - 2 * self.loglik

    @property
    @quietly
    def _names(self) -> tuple[str, ...]:
        """The keys of `estimates`: all forms of the parameters, or else what was estimated."""
        estimate, family = self._inference.estimate(), self._family
        if (by := self._procedure.by) and 0 not in levels_of(self._samples, by):
            return ()
        if estimate.reader:
            names = dict.fromkeys([*family.forms, *estimate.values, *_SUMMARY])
            return tuple(filter(self._gives, names))
        return tuple(estimate.values) if family.canonical(estimate.values) is None else family.forms

    def __repr__(self) -> str:
        name = self.family if isinstance(self.family, str) else "several families"
        if self._procedure.rivals:
            name += f" by {self._procedure.wrapping.select}, which only a bootstrap allows for"
        name = name or self._procedure.method.name
        return f"Fit({name}, status={self.status!r}, estimates={self.estimates})"


@dataclass(frozen=True, repr=False)
class ConfidenceSet(_Result):
    """A joint confidence set for (mu, sigma), as `confidence_set` returns it.

    Its intervals and bands are projections of the set. So they all hold at once, and each alone
    covers more often than the level. A limit can be infinite if the set is unbounded, and is NaN if
    the set is empty or `status` is not "ok". For a batch, the first axis of a result runs over the
    samples.

    Examples
    --------
    >>> import censim
    >>> region = censim.confidence_set([3, 5, 8, 12, 20], "weibull", critical="chi2")
    >>> print(region.status, region.extent, region.level, round(region.critical, 3))
    ok bounded 0.95 5.991
    """

    _region: Region

    @property
    def critical(self) -> float:
        """The critical value of the statistic that defines the set."""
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
        """Whether each set is "bounded", "unbounded" or "empty". It is "" for a failed sample."""
        cases = [self._failed, self._region.empty, self._region.unbounded]
        words = np.select(cases, ["", "empty", "unbounded"], "bounded")
        return str(words[0]) if self._single else words

    @quietly
    def contains(self, **parameters: Real) -> Any:
        """Tell whether the set holds a point.

        Parameters
        ----------
        **parameters : float or array_like
            Both parameters, in any form. Arrays are many points for the set of one sample, or one
            point for each set of a batch.

        Returns
        -------
        bool or ndarray of bool
            Whether each point is inside.

        Raises
        ------
        InputError
            If the names do not determine both parameters.

        Examples
        --------
        >>> import censim
        >>> region = censim.confidence_set([3, 5, 8, 12, 20], "weibull", critical="chi2")
        >>> region.contains(shape=1, scale=10)
        True
        >>> region.contains(mu=[2, 5], sigma=0.7)
        array([ True, False])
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
        """Return the least and the greatest value of a target over the set.

        Parameters
        ----------
        target : str
            A parameter in any form, "mean", a quantile such as "q0.1", or a probability such as
            "sf10" or "cdf10".

        Returns
        -------
        ndarray
            The lower and upper limits, with shape (2,) for one sample and (samples, 2) for a batch.

        Raises
        ------
        InputError
            If the set has no limits for this target.

        Examples
        --------
        >>> import censim
        >>> region = censim.confidence_set([3, 5, 8, 12, 20], "weibull", critical="chi2")
        >>> region.interval("shape").round(2)
        array([0.57, 3.49])
        """
        return self._shaped(self._region.limits(self._family.target_name(target)).T)

    @quietly
    def quantile_band(self, p: ArrayLike) -> Any:
        """Return a simultaneous confidence band for the quantile function.

        Parameters
        ----------
        p : array_like
            Probabilities, above 0 and below 1.

        Returns
        -------
        ndarray
            The lower and upper limits of each quantile, with shape (len(p), 2) for one sample and
            (samples, len(p), 2) for a batch.

        Raises
        ------
        InputError
            If a probability is out of range.

        Examples
        --------
        >>> import censim
        >>> region = censim.confidence_set([3, 5, 8, 12, 20], "weibull", critical="chi2")
        >>> region.quantile_band([0.1, 0.5]).round(1)
        array([[ 0.1,  7.9],
               [ 2.5, 20.3]])
        """
        levels = np.atleast_1d(np.asarray(p, dtype=float))
        if not ((levels > 0) & (levels < 1)).all():
            raise InputError("p must lie between 0 and 1")
        return self._shaped(np.moveaxis(self._region.quantile_band(levels), 0, -1))

    @quietly
    def cdf_band(self, x: ArrayLike) -> Any:
        """Return a simultaneous confidence band for the distribution function.

        Parameters
        ----------
        x : array_like
            The points at which to evaluate the band.

        Returns
        -------
        ndarray
            The lower and upper limits of F(x), with shape (len(x), 2) for one sample and (samples,
            len(x), 2) for a batch.

        Examples
        --------
        >>> import censim
        >>> region = censim.confidence_set([3, 5, 8, 12, 20], "weibull", critical="chi2")
        >>> region.cdf_band([5, 10]).round(2)
        array([[0.02, 0.69],
               [0.18, 0.91]])
        """
        band = self._region.cdf_band(np.atleast_1d(np.asarray(x, dtype=float)))
        return self._shaped(np.moveaxis(band, 0, -1))

    @quietly
    def boundary(self, sample: int = 0) -> Array:
        """Return the finite points around one set, in order, for plotting.

        Parameters
        ----------
        sample : int, default 0
            The row of the batch.

        Returns
        -------
        ndarray
            The (mu, sigma) points, with shape (points, 2). They are the corners of a polygon, or a
            fine outline of a curved set. There are none for a sample that failed.

        Examples
        --------
        >>> import censim
        >>> region = censim.confidence_set([3, 5, 8, 12, 20], "weibull", critical="chi2")
        >>> mu, sigma = region.boundary().T
        >>> print(mu.min().round(1), mu.max().round(1))
        1.4 3.3
        """
        if self._failed[sample]:
            return np.empty((0, 2))
        return self._region.boundary(sample)

    def __repr__(self) -> str:
        return f"ConfidenceSet({self._family.name}, status={self.status!r}, extent={self.extent!r})"
