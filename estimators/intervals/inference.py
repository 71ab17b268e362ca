"""One method on one batch: its estimates, and any kind of interval around them.

The fit, and each set of resamples, is computed once for all the kinds that are asked for.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Annotated, Any, Literal, NamedTuple, get_args

import numpy as np
from scipy.special import ndtri

from estimators.basics.arrays import Array, row_sum
from estimators.basics.errors import InputError
from estimators.basics.options import Within
from estimators.contract.evaluate import evaluate
from estimators.contract.mechanism import NoFamily
from estimators.contract.method import Method
from estimators.contract.results import Estimate, Failure, Failures, failed_rows
from estimators.families import Distribution, Family, LocationScale
from estimators.families.base import Parameters
from estimators.families.targets import PLAIN, Link
from estimators.families.units import typical_members
from estimators.intervals import bootstrap, pivotal
from estimators.intervals.profile import profile_limits
from estimators.methods.bayes import quantiles
from estimators.methods.mle import maximum
from estimators.samples.batches import Samples
from estimators.samples.plans import Plan

IntervalKind = Literal[
    "wald", "log_wald", "profile", "bootstrap", "bootstrap_t", "pivotal", "credible", "hpd"
]
KINDS: tuple[IntervalKind, ...] = get_args(IntervalKind)
ResampleCount = Annotated[int, Within(20, 100_000, "[]")]
Correction = Literal["none", "bootstrap"]

UNCORRECTED = Failure("not_converged", "too many resamples failed to estimate the bias")
_NO_PLAN = "pivotal needs complete, Type II or progressively censored data"
WITH_ERRORS = ("mle", "mps", "bayes", "cox")  # of the built-in methods
WITH_PROFILE = ("mle", "cox")


@dataclass(frozen=True)
class IntervalOptions:
    """The options that every point estimator takes."""

    interval: IntervalKind = "wald"
    level: float = 0.95
    resamples: ResampleCount = 1000
    correction: Correction = "none"

    @property
    def is_resampled(self) -> bool:
        return self.interval.startswith("bootstrap") or self.correction == "bootstrap"


class Outcome(NamedTuple):
    """One target's results, by row. Each is None where the method gives none."""

    value: Array | None
    se: Array | None
    limits: Array | None  # (lower, upper), with NaN for a row whose interval failed
    p_value: Array | None
    failed_resamples: Array | None
    failures: Failures


def objection(
    kind: IntervalKind,
    method: Method,
    family: Family,
    options: Mapping[str, Any],
    plan: Plan | None,
) -> str | None:
    """Why this kind of interval does not apply. None if it does."""
    is_bayes = method.takes_targets
    match kind:
        case "bootstrap" | "bootstrap_t" | "log_wald" if isinstance(family, NoFamily):
            return f"{kind} needs a family. An estimator can return an interval of its own"
        case "log_wald" | "bootstrap_t" if method.is_built_in and method.name not in WITH_ERRORS:
            return f"{kind} needs standard errors, which {method.name} does not give"
        case "profile" if not (method.is_built_in and method.name in WITH_PROFILE):
            return "profile is an interval of mle and cox"
        case "credible" | "hpd" if not is_bayes:
            return f"{kind} is an interval of bayes"
        case "pivotal" if not isinstance(family, LocationScale) or options.get("fixed"):
            return "pivotal needs a location-scale family, with nothing fixed"
        case "pivotal" if not _is_equivariant(method, options):
            return f"pivotal needs an equivariant estimator, such as mle, and not {method.name}"
        case "pivotal" if plan is None or plan.failures < 2:
            return _NO_PLAN
        case "pivotal" if plan and plan.n > pivotal.MOST_UNITS:
            return (
                f"pivotal takes up to {pivotal.MOST_UNITS:,} units. Beyond that, profile is as good"
            )
    return None


def _is_equivariant(method: Method, options: Mapping[str, Any]) -> bool:
    """Whether its mu and sigma follow a shift and a stretch of the data."""
    has_priors = method.takes_targets or "shape_prior" in method.options
    knows_truth = method.needs_truth or options.get("start") == "truth"
    knows_more = has_priors or knows_truth or options.get("fixed")
    return method.is_built_in and not knows_more


@dataclass
class Inference:
    method: Method
    samples: Samples
    family: Family
    options: Mapping[str, Any]
    rng: Callable[[int], np.random.Generator]  # of the estimator itself, for a row
    truth: Distribution | None = None
    resampler: bootstrap.Resampler | None = None
    resample_rng: Callable[[int], np.random.Generator] = np.random.default_rng
    _estimates: dict[tuple[str, ...], Estimate] = field(default_factory=dict)
    _resamples: dict[tuple[Any, ...], bootstrap.Resamples] = field(default_factory=dict)

    def estimate(self, targets: Sequence[str] = ()) -> Estimate:
        key = tuple(targets or self.family.forms) if self.method.takes_targets else ()
        for known, estimate in self._estimates.items():
            if set(key) <= set(known):
                return estimate
        self._estimates[key] = self._fit(self.samples, self.family, self.truth, self.rng, key)
        return self._estimates[key]

    def of_rows(self, rows: slice) -> "Inference":
        resampler, first = self.resampler, rows.start
        return Inference(
            self.method,
            self.samples[rows],
            self.family,
            self.options,
            lambda row: self.rng(first + row),
            self.truth,
            resampler and (lambda row, *rest: resampler(first + row, *rest)),
            lambda row: self.resample_rng(first + row),
        )

    def _fit(
        self,
        samples: Samples,
        family: Family,
        truth: Distribution | None,
        rng: Any,
        targets: Sequence[str],
    ) -> Estimate:
        found: Estimate = evaluate(
            self.method, samples, family, self.options, rng=rng, truth=truth, targets=targets
        )
        return found

    def outcomes(self, targets: Sequence[str], wanted: IntervalOptions) -> dict[str, Outcome]:
        estimate = self.estimate(targets)
        resamples = self._resampled(targets, wanted.resamples) if wanted.is_resampled else None
        return {target: self._outcome(estimate, resamples, target, wanted) for target in targets}

    def _outcome(
        self,
        estimate: Estimate,
        resamples: bootstrap.Resamples | None,
        target: str,
        wanted: IntervalOptions,
    ) -> Outcome:
        family, level, failures = self.family, wanted.level, estimate.failures
        if (value := estimate.value_of(target, family)) is None:
            return Outcome(None, None, None, None, None, failures)
        se, link = estimate.se_of(target, family), family.link_of(target)
        corrected, missing = value, None
        if resamples and wanted.correction == "bootstrap":
            bias, missing = _bias(resamples, target)
            corrected = value - np.where(np.isfinite(value), bias, 0)
            failures = {**failures, UNCORRECTED: np.isnan(corrected) & ~np.isnan(value)}

        limits: Array | None = None
        match wanted.interval:
            case "wald" if target in estimate.interval:  # the estimator's own
                limits = estimate.interval[target]
            case "wald" | "log_wald" if se is not None:
                z = ndtri(0.5 + level / 2) * np.array([[-1], [1]])
                scale = PLAIN if wanted.interval == "wald" else link
                limits = _around(corrected, se * scale.slope(value), z, scale)
            case "bootstrap" if resamples:
                limits, missing = bootstrap.tail_quantiles(resamples.values(target), level)
            case "bootstrap_t" if resamples and se is not None:
                t, missing = bootstrap.tail_quantiles(_studentised(resamples, target, link), level)
                limits = _around(value, se * link.slope(value), -t[::-1], link)
            case "profile" if estimate.peak:
                limits = np.full((2, len(value)), np.nan)
                has_peak = ~failed_rows(failures, len(value)) & ~estimate.is_at_limit
                rows = np.flatnonzero(np.isfinite(value) & has_peak)
                if rows.size:
                    limits[:, rows] = profile_limits(estimate.peak(), family, target, level, rows)
            case "pivotal" if pivotal.is_exact_for(family, target):
                limits = self._pivotal(estimate, target, level)
            case "credible" | "hpd":
                find = quantiles.central if wanted.interval == "credible" else quantiles.shortest
                limits = find(estimate.posterior[target], level, link)
        if limits is None and wanted.interval != "wald":
            limits = np.full((2, len(value)), np.nan)
        if limits is not None and estimate.root is not None and wanted.interval != "wald":
            limits = np.where(se == 0, value, limits)  # a fixed parameter, or S below a threshold
        if (known := self._fixed_value(target)) is not None:
            corrected = np.full(len(value), known)
            se = None if se is None else np.zeros(len(value))
            limits = None if limits is None else np.full((2, len(value)), known)
        share = None if missing is None else missing / wanted.resamples
        return Outcome(corrected, se, limits, estimate.p_value.get(target), share, failures)

    def _fixed_value(self, target: str) -> float | None:
        """Return the value of a parameter that is held fixed, in any form that follows from it."""
        fixed = self.options.get("fixed") if self.method.is_built_in else None
        if not fixed or target not in self.family.forms:
            return None
        held = set(map(self.family.role, fixed))
        others = zip(self.family.ranges, typical_members(self.family), strict=True)
        members = self.family.canonical({x: each for x, each in others if x not in held} | fixed)
        values = np.atleast_1d(self.family.form(target, *members or ()))
        return float(values[0]) if np.allclose(values, values[0], rtol=1e-12, atol=0) else None

    def _pivotal(self, estimate: Estimate, target: str, level: float) -> Array:
        family, plan = self.family, self.samples.plan
        assert isinstance(family, LocationScale)
        if plan is None:
            raise InputError(_NO_PLAN)
        pivots = pivotal.simulated_pivots(
            self.method, tuple(self.options.items()), family.standard, plan
        )
        return pivots.limits(family, target, estimate.values["mu"], estimate.values["sigma"], level)

    def _resampled(self, targets: Sequence[str], count: int) -> bootstrap.Resamples:
        key = (count, *(targets if self.method.takes_targets else ()))
        if key not in self._resamples:
            family, draw, plan = self.family, self.resampler, self.samples.plan
            assert draw is not None
            if (
                plan
                and isinstance(family, LocationScale)
                and _is_equivariant(self.method, self.options)
            ):
                # The same mu and sigma come of fitting ln x, which spares an exp and a logarithm.
                family, draw = (
                    pivotal.on_the_line(family.standard),
                    partial(bootstrap.planned, plan),
                )

            def refit(samples: Samples, truth: Distribution, rng: Any) -> Estimate:
                return self._fit(samples, family, truth, rng, targets)

            found = bootstrap.resample(
                family, self._populations(), count, draw, self.resample_rng, refit
            )
            self._resamples[key] = replace(found, family=self.family)
        return self._resamples[key]

    def _populations(self) -> Parameters:
        """The fitted distributions. For an estimator that gives only some targets, the MLE's."""
        family, own = self.family, self.estimate(self.family.forms)
        failed = failed_rows(own.failures, len(self.samples))
        if (parameters := own.parameters_in(family)) is None:
            fallback = maximum(self.samples, family)
            failed |= failed_rows(fallback.failures, len(failed))
            parameters = tuple(fallback.values.values())
        return tuple(np.where(failed | ~family.allows(parameters), np.nan, x) for x in parameters)


def _around(value: Array, linked_se: Array, multiples: Array, link: Link) -> Array:
    return np.asarray(link.back(link.forward(value) + multiples * linked_se))


def _studentised(resamples: bootstrap.Resamples, target: str, link: Link) -> Array:
    values, truth = resamples.values(target), resamples.truth(target)[:, None]
    error = link.forward(values) - link.forward(truth)
    return np.asarray(error / (resamples.errors(target) * link.slope(values)))


def _bias(resamples: bootstrap.Resamples, target: str) -> tuple[Array, Array]:
    """With how many resamples had no finite estimate."""
    errors = resamples.values(target) - resamples.truth(target)[:, None]
    usable = np.isfinite(errors)
    missing = resamples.count - usable.sum(axis=1)
    bias = row_sum(np.where(usable, errors, 0)) / usable.sum(axis=1)
    return np.where(missing > bootstrap.MOST_FAILED * resamples.count, np.nan, bias), missing
