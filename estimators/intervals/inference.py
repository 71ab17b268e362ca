"""Apply one method to one batch, and give its estimates with any kind of interval.

The fit, and each set of resamples, is computed once and shared by all the kinds of interval.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from estimators.basics.arrays import Array, row_sum
from estimators.basics.options import Within
from estimators.contract.evaluate import evaluate
from estimators.contract.method import Method
from estimators.contract.results import Estimate, Failure, Failures, failed_rows
from estimators.designs.experiment import Experiment
from estimators.families import Distribution, Family, LocationScale
from estimators.families.base import Parameters
from estimators.families.units import typical_members
from estimators.fitting.routes import maximum
from estimators.intervals import bootstrap, pivotal
from estimators.intervals.kinds import INTERVALS, FittedTarget, IntervalName
from estimators.samples.batches import Samples
from estimators.samples.plans import Plan

ResampleCount = Annotated[int, Within(20, 100_000, "[]")]
Correction = Literal["none", "bootstrap"]

UNCORRECTED = Failure("not_converged", "too many resamples failed to estimate the bias")


@dataclass(frozen=True)
class IntervalOptions:
    """The options for intervals and bias correction, which every point estimator takes."""

    interval: IntervalName = "wald"
    level: float = 0.95
    resamples: ResampleCount = 1000
    correction: Correction = "none"

    @property
    def is_resampled(self) -> bool:
        return INTERVALS[self.interval].needs_resamples or self.correction == "bootstrap"


class Outcome(NamedTuple):
    """The results for one target, by row. A field is None if the method does not give it."""

    value: Array | None
    se: Array | None
    limits: Array | None  # (lower, upper), with NaN for a row whose interval failed
    p_value: Array | None
    failed_resamples: Array | None  # as a share of the row's resamples
    failures: Failures


@dataclass
class Inference:
    """A method with its options on one batch. It caches the fits and resamples that it makes."""

    method: Method
    samples: Samples
    family: Family
    options: Mapping[str, Any]
    rng: Callable[[int], np.random.Generator]  # makes the estimator's own generator for a row
    truth: Distribution | None = None
    resampler: bootstrap.Resampler | None = None
    resample_rng: Callable[[int], np.random.Generator] = np.random.default_rng  # by row, too
    _estimates: dict[tuple[str, ...], Estimate] = field(default_factory=dict)
    _resamples: dict[tuple[Any, ...], bootstrap.Resamples] = field(default_factory=dict)

    def estimate(self, targets: Sequence[str] = ()) -> Estimate:
        """Return the fit. `targets` matters only to a method that estimates each one by itself."""
        key = tuple(targets or self.family.forms) if self.method.estimates_each_target else ()
        for known, estimate in self._estimates.items():
            if set(key) <= set(known):
                return estimate
        self._estimates[key] = self._fit(self.samples, self.family, self.truth, self.rng, key)
        return self._estimates[key]

    def of_rows(self, rows: slice) -> "Inference":
        """Return the inference for a slice of the batch. Each row keeps its random streams."""
        resampler, first = self.resampler, rows.start
        return Inference(
            self.method,
            self.samples[rows],
            self.family,
            self.options,
            rng=lambda row: self.rng(first + row),
            truth=self.truth,
            resampler=resampler and (lambda row, *rest: resampler(first + row, *rest)),
            resample_rng=lambda row: self.resample_rng(first + row),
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

    def outcomes(
        self, targets: Sequence[str], interval_options: IntervalOptions
    ) -> dict[str, Outcome]:
        """Return the estimate, standard error and interval of each target."""
        estimate = self.estimate(targets)
        resamples = None
        if interval_options.is_resampled:
            resamples = self._resampled(targets, interval_options.resamples)
        return {
            target: self._outcome(estimate, resamples, target, interval_options)
            for target in targets
        }

    def _outcome(
        self,
        estimate: Estimate,
        resamples: bootstrap.Resamples | None,
        target: str,
        interval_options: IntervalOptions,
    ) -> Outcome:
        """Estimate one target, correct its bias if that is asked for, and add its interval."""
        family, level, failures = self.family, interval_options.level, estimate.failures
        if (value := estimate.value_of(target, family)) is None:
            return Outcome(
                value=None,
                se=None,
                limits=None,
                p_value=None,
                failed_resamples=None,
                failures=failures,
            )
        se = estimate.se_of(target, family)
        corrected, missing = value, None
        if resamples and interval_options.correction == "bootstrap":
            bias, missing = _bias(resamples, target)
            corrected = value - np.where(np.isfinite(value), bias, 0)
            failures = {**failures, UNCORRECTED: np.isnan(corrected) & ~np.isnan(value)}

        fit = FittedTarget(
            method=self.method,
            options=self.options,
            family=family,
            plan=lambda: self.samples.plan,
            estimate=estimate,
            failures=failures,
            target=target,
            value=value,
            corrected=corrected,
            se=se,
            resamples=resamples,
        )
        limits, failed_resamples = INTERVALS[interval_options.interval].compute(fit, level)
        if failed_resamples is not None:
            missing = failed_resamples
        # Wald is the default, so a method without standard errors simply has no interval. Any other
        # kind was asked for, and its absence counts as a failed interval.
        if limits is None and interval_options.interval != "wald":
            limits = np.full((2, len(value)), np.nan)
        if limits is not None and estimate.root is not None and interval_options.interval != "wald":
            # A standard error of 0 marks a known value: a fixed parameter, or S below a threshold.
            limits = np.where(se == 0, value, limits)
        if (known := self._fixed_value(target)) is not None:
            corrected = np.full(len(value), known)
            se = None if se is None else np.zeros(len(value))
            limits = None if limits is None else np.full((2, len(value)), known)
        share = None if missing is None else missing / interval_options.resamples
        return Outcome(
            value=corrected,
            se=se,
            limits=limits,
            p_value=estimate.p_value.get(target),
            failed_resamples=share,
            failures=failures,
        )

    def _fixed_value(self, target: str) -> float | None:
        """Return a parameter's value if the option `fixed` determines it, and otherwise None."""
        fixed = self.options.get("fixed") if self.method.can("fixed") else None
        if not fixed or target not in self.family.forms:
            return None
        # It is determined if it stays the same while the free parameters take several values.
        held = set(map(self.family.role, fixed))
        others = zip(self.family.ranges, typical_members(self.family), strict=True)
        members = self.family.canonical({x: each for x, each in others if x not in held} | fixed)
        values = np.atleast_1d(self.family.form(target, *members or ()))
        return float(values[0]) if np.allclose(values, values[0], rtol=1e-12, atol=0) else None

    def _resampled(self, targets: Sequence[str], count: int) -> bootstrap.Resamples:
        """Return the estimates from `count` resamples of each sample, computing them only once."""
        key = (count, *(targets if self.method.estimates_each_target else ()))
        if key not in self._resamples:
            family, draw, plan = self.family, self.resampler, self.samples.plan
            assert draw is not None
            is_equivariant = self.method.can("equivariant")
            if is_equivariant and not pivotal.obstacle(family, self.options, plan):
                # The resamples can then come straight from the plan, and a built-in method can fit
                # ln x directly, which spares taking logarithms.
                assert plan
                assert isinstance(family, LocationScale)
                family = pivotal.Fitter.of(self.method, self.options, family).family
                draw = partial(_under_plan, plan)

            def refit(samples: Samples, truth: Distribution, rng: Any) -> Estimate:
                return self._fit(samples, family, truth, rng, targets)

            found = bootstrap.resample(
                family,
                self._resampling_parameters(),
                count,
                draw=draw,
                rng=self.resample_rng,
                refit=refit,
            )
            self._resamples[key] = replace(found, family=self.family)
        return self._resamples[key]

    def _resampling_parameters(self) -> Parameters:
        """Return the parameters to resample from, with NaN in the rows whose fit failed.

        They are the method's own estimates, or the MLE if the method does not give the parameters.
        """
        family, own = self.family, self.estimate(self.family.forms)
        failed = failed_rows(own.failures, len(self.samples))
        if (parameters := own.parameters_in(family)) is None:
            fallback = maximum(self.samples, family)
            failed |= failed_rows(fallback.failures, len(failed))
            parameters = tuple(fallback.values.values())
        return tuple(np.where(failed | ~family.allows(parameters), np.nan, x) for x in parameters)


def _under_plan(
    plan: Plan, row: int, fitted: Distribution, count: int, rng: np.random.Generator
) -> Iterator[Samples | int]:
    """Draw resamples under a plan. Once `plan` is bound, this is a `Resampler`."""
    return Experiment.planned(plan).resamples(fitted, count, rng)


def _bias(resamples: bootstrap.Resamples, target: str) -> tuple[Array, Array]:
    """Return each row's bootstrap bias, mean(θ*) − θ̂, and how many θ* were not finite."""
    errors = resamples.values(target) - resamples.truth(target)[:, None]
    usable = np.isfinite(errors)
    missing = resamples.count - usable.sum(axis=1)
    bias = row_sum(np.where(usable, errors, 0)) / usable.sum(axis=1)
    return np.where(missing > bootstrap.MOST_FAILED * resamples.count, np.nan, bias), missing
