"""Apply one procedure to one batch, and give its estimates with any kind of interval.

The fit, and each set of resamples, is computed once and shared by all the kinds of interval.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from estimators.basics.arrays import Array, row_sum
from estimators.contract.joining import joined
from estimators.contract.results import Estimate, Failure, Failures, failed_rows
from estimators.designs.experiment import Experiment
from estimators.families import Distribution, Family, LocationScale
from estimators.families.base import Parameters
from estimators.families.fitted import Fitted
from estimators.families.units import typical_members
from estimators.fitting.routes import maximum
from estimators.intervals import bootstrap, pivotal
from estimators.intervals.bootstrap import Generators, Resamples
from estimators.intervals.cases import Cases
from estimators.intervals.kinds import INTERVALS, FittedTarget
from estimators.intervals.options import IntervalOptions
from estimators.samples.batches import Samples
from estimators.samples.kinds import RIGHT_CENSORING
from estimators.samples.plans import Plan
from estimators.wrapping.job import Job
from estimators.wrapping.options import Procedure

UNCORRECTED = Failure("not_converged", "too many resamples failed to estimate the bias")
UNREACHED = Failure(
    "no_estimate", "the curve does not reach it, or the fit lacks a level or value for it"
)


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
    """A procedure on one batch. It caches the fits and resamples that it makes."""

    procedure: Procedure
    job: Job
    resampler: bootstrap.Resampler
    resample_rng: Generators
    _estimates: dict[tuple[str, ...], Estimate] = field(default_factory=dict, init=False)
    _kept: dict[Hashable, Any] = field(default_factory=dict, init=False)

    @property
    def family(self) -> Family:
        return self.procedure.family

    @property
    def size(self) -> int:
        return len(self.job.samples)

    def estimate(self, targets: Sequence[str] = ()) -> Estimate:
        """Return the fit. `targets` matters only to a method that estimates each one by itself."""
        is_by_target = self.procedure.method.estimates_each_target
        key = tuple(targets or self.family.forms) if is_by_target else ()
        for known, estimate in self._estimates.items():
            if set(key) <= set(known):
                return estimate
        self._estimates[key] = self.procedure.fit(replace(self.job, targets=key))
        return self._estimates[key]

    def of_rows(self, rows: slice) -> "Inference":
        """Return the inference for a slice of the batch. Each row keeps its random streams."""
        places = np.arange(self.size)[rows]
        return Inference(
            self.procedure,
            self.job.of_rows(places, self.job.samples[rows]),
            resampler=lambda row, *rest: self.resampler(rows.start + row, *rest),
            resample_rng=lambda row: self.resample_rng(rows.start + row),
        )

    def outcomes(self, targets: Sequence[str], options: IntervalOptions) -> dict[str, Outcome]:
        """Return the estimate, standard error and interval of each target."""
        estimate = self.estimate(targets)
        resamples = self._resampled(targets, options) if options.is_resampled else None
        return {x: self._outcome(estimate, resamples, x, targets, options) for x in targets}

    def _outcome(
        self,
        estimate: Estimate,
        resamples: Resamples | None,
        target: str,
        targets: Sequence[str],
        options: IntervalOptions,
    ) -> Outcome:
        """Estimate one of the targets, correct its bias if asked to, and add its interval."""
        family, failures = self.family, estimate.failures
        if (value := estimate.value_of(target, family)) is None:
            return Outcome(
                value=None,
                se=None,
                limits=None,
                p_value=None,
                failed_resamples=None,
                failures=failures,
            )
        if estimate.reader and target not in estimate.values:
            failures = {**failures, UNREACHED: np.isnan(value)}
        se = estimate.se_of(target, family)
        corrected, missing, resampled_at = value, None, value
        if resamples and not options.resamples_cases(self.procedure):
            resampled_at = self._value_in_populations(target)
        if resamples and options.correction == "bootstrap":
            bias, missing = _bias(resamples.values(target) - resampled_at[:, None])
            corrected = value - np.where(np.isfinite(value), bias, 0)
            failures = {**failures, UNCORRECTED: np.isnan(corrected) & ~np.isnan(value)}

        fit = FittedTarget(
            method=self.procedure.method,
            options=self.procedure.options,
            family=family,
            plan=lambda: self.job.samples.plan,
            estimate=estimate,
            failures=failures,
            target=target,
            value=value,
            corrected=corrected,
            se=se,
            resamples=resamples,
            resampled_at=resampled_at,
            acceleration=partial(self._acceleration, target, targets),
        )
        limits, failed_resamples = INTERVALS[options.interval].compute(fit, options.level)
        if failed_resamples is not None:
            missing = failed_resamples
        # Wald is the default, so a method without standard errors simply has no interval. Any other
        # kind was asked for, and its absence counts as a failed interval.
        if limits is None and options.interval not in ("wald", "none"):
            limits = np.full((2, len(value)), np.nan)
        if limits is not None and estimate.root is not None and options.interval != "wald":
            # A standard error of 0 marks a known value: a fixed parameter, or S below a threshold.
            limits = np.where(se == 0, value, limits)
        if (known := self._fixed_value(target)) is not None:
            corrected = np.full(len(value), known)
            se = None if se is None else np.zeros(len(value))
            limits = None if limits is None else np.full((2, len(value)), known)
        return Outcome(
            value=corrected,
            se=se,
            limits=limits,
            p_value=estimate.p_value.get(target),
            failed_resamples=None if missing is None else missing / options.resamples,
            failures=failures,
        )

    def _fixed_value(self, target: str) -> float | None:
        """Return a parameter's value if the option `fixed` determines it, and otherwise None."""
        fixed = self.procedure.fixed
        if not fixed or target not in self.family.forms or self.procedure.adjustments:
            return None
        if self.procedure.rivals:
            return None
        # It is determined if it stays the same while the free parameters take several values.
        held = set(map(self.family.role, fixed))
        others = zip(self.family.ranges, typical_members(self.family), strict=True)
        members = self.family.canonical({x: each for x, each in others if x not in held} | fixed)
        values = np.atleast_1d(self.family.form(target, *members or ()))
        return float(values[0]) if np.allclose(values, values[0], rtol=1e-12, atol=0) else None

    def _once(self, key: Hashable, compute: Callable[[], Any]) -> Any:
        if key not in self._kept:
            self._kept[key] = compute()
        return self._kept[key]

    def _kept_targets(self, targets: Sequence[str]) -> tuple[str, ...]:
        """Return the targets that a refit must keep. Parameters alone serve for every target."""
        is_by_target = self.procedure.method.estimates_each_target or self.estimate(targets).reader
        return tuple(targets) if is_by_target else ()

    def _resampled(self, targets: Sequence[str], options: IntervalOptions) -> Resamples:
        """Return the estimates from the resamples of each sample, computing them only once."""
        kept, count = self._kept_targets(targets), options.resamples
        of_cases = options.resamples_cases(self.procedure)
        refits = self._refit_cases if of_cases else self._refit_draws

        def compute() -> Resamples:
            parts = [refits(row, count, kept) for row in range(self.size)]
            return Resamples(self.family, joined(parts, [count] * self.size), self.size, count)

        found: Resamples = self._once(("resamples", of_cases, count, kept), compute)
        return found

    def _refit_draws(self, row: int, count: int, targets: Sequence[str]) -> Estimate:
        """Draw resamples from one sample's fitted distribution, and refit them."""
        procedure, stream = self.procedure, self.resample_rng(row)
        members = ((family, tuple(float(x[row]) for x in at)) for family, at in self._populations())
        population = next((Fitted(*x) for x in members if not np.isnan(x[1]).any()), None)
        if population is None:
            return bootstrap.refitted([count], self._refit_recounted(row, targets), stream)
        draw, (plan, on_log_scale) = self.resampler, self._once("plan", self._plan_to_draw_by)
        if plan:
            procedure = replace(procedure, family=on_log_scale)
            draw, population = partial(_under_plan, plan), replace(population, family=on_log_scale)
        job = replace(
            self.job.for_resamples(row), family=procedure.family, truth=population, targets=targets
        )

        def refit(samples: Samples, rng: Generators) -> Estimate:
            found = procedure.fit(replace(job, samples=samples, rng=rng))
            return bootstrap.settled(found, self.family, targets)

        guarded = (
            partial(bootstrap.refit_those_that_end, refit) if population.cured_share else refit
        )
        return bootstrap.refitted(draw(row, population, count, stream), guarded, stream)

    def _plan_to_draw_by(self) -> tuple[Plan | None, Family]:
        """Return the plan, if resamples can come straight from it, and the family to draw from.

        A built-in method can then fit ln x directly, which spares taking logarithms.
        """
        procedure, family = self.procedure, self.family
        if not procedure.is_plain or not procedure.method.can("equivariant"):
            return None, family
        if pivotal.obstacle(family, procedure.options, plan := self.job.samples.plan):
            return None, family
        assert isinstance(family, LocationScale)
        return plan, pivotal.Fitter.of(procedure.method, procedure.options, family).family

    def _populations(self) -> list[tuple[Family, Parameters]]:
        """Return each family with the parameters to resample from, or NaN in a row without any."""

        def compute() -> list[tuple[Family, Parameters]]:
            if not self.procedure.rivals:
                return [(self.family, self._resampling_parameters())]
            found, populations = self.estimate(), []
            choice = np.nan if found.choice is None else found.choice
            choice = np.where(failed_rows(found.failures, self.size), -1, choice)
            for place, rival in enumerate(self.procedure.rivals):
                job = replace(self.job, family=rival)
                own = replace(self, procedure=self.procedure.in_family(rival), job=job)
                at = (np.where(choice == place, x, np.nan) for x in own._resampling_parameters())
                populations.append((rival, tuple(at)))
            return populations

        found: list[tuple[Family, Parameters]] = self._once("populations", compute)
        return found

    def _resampling_parameters(self) -> Parameters:
        """Return the parameters to resample from, with NaN in the rows whose fit failed.

        They are the method's own estimates, or the MLE if the method does not give the parameters.
        """
        family, own = self.family, self.estimate(self.family.forms)
        failed = failed_rows(own.failures, self.size)
        if (parameters := own.parameters_in(family)) is None:
            fallback = maximum(self.procedure.seen(self.job).samples, family)
            failed |= failed_rows(fallback.failures, len(failed))
            parameters = tuple(fallback.values.values())
        return tuple(np.where(failed | ~family.allows(parameters), np.nan, x) for x in parameters)

    def _value_in_populations(self, target: str) -> Array:
        """Return the target's value in the distribution that each sample was resampled from."""
        values = np.full(self.size, np.nan)
        for family, parameters in self._populations():
            values = np.where(np.isnan(parameters[0]), values, family.target(target, *parameters))
        return values

    def _refit_recounted(self, row: int, targets: Sequence[str]) -> bootstrap.Refit:
        """Return the function that refits a sample, once its units are repeated or left out."""
        job = replace(self.job.for_resamples(row), targets=targets)
        if "stopped" in job.traits:
            job = replace(job, traits=job.traits | RIGHT_CENSORING)

        def refit(samples: Samples, rng: Generators) -> Estimate:
            found = self.procedure.fit(replace(job, samples=samples, rng=rng), is_recounted=True)
            return bootstrap.settled(found, self.family, targets)

        return refit

    def _cases(self, row: int, targets: Sequence[str]) -> Cases | None:
        """Return the units of a sample, or None if its own fit failed."""
        if any(rows[row] for rows in self.estimate(targets).failures.values()):
            return None
        return Cases(self.job.samples[row : row + 1], self.procedure.by)

    def _refit_cases(self, row: int, count: int, targets: Sequence[str]) -> Estimate:
        cases, stream = self._cases(row, targets), self.resample_rng(row)
        batches = cases.resamples(count, stream) if cases else [count]
        return bootstrap.refitted(batches, self._refit_recounted(row, targets), stream)

    def _acceleration(self, target: str, targets: Sequence[str]) -> Array:
        """Return the acceleration of each row's BCa interval for one of the targets."""
        kept = self._kept_targets(targets)

        def strata(row: int) -> Iterator[tuple[Resamples, Array]]:
            cases, stream = self._cases(row, kept), self.resample_rng(row)
            for each in cases.jackknife(stream) if cases else ():
                found = bootstrap.refitted(each.batches, self._refit_recounted(row, kept), stream)
                yield Resamples(self.family, found, 1, len(each.weights)), each.weights

        jackknives = self._once(
            ("jackknife", kept), lambda: [list(strata(row)) for row in range(self.size)]
        )
        return np.array(
            [
                bootstrap.acceleration((x.values(target)[0], w) for x, w in own) if own else np.nan
                for own in jackknives
            ]
        )


def _under_plan(
    plan: Plan, row: int, fitted: Distribution, count: int, rng: np.random.Generator
) -> Iterator[Samples | int]:
    """Draw resamples under a plan. Once `plan` is bound, this is a `Resampler`."""
    return Experiment.planned(plan).resamples(fitted, count, rng)


def _bias(errors: Array) -> tuple[Array, Array]:
    """Return each row's bootstrap bias, the mean of θ* − θ̂, and how many θ* were not finite."""
    usable, count = np.isfinite(errors), errors.shape[1]
    missing = count - usable.sum(axis=1)
    bias = row_sum(np.where(usable, errors, 0)) / usable.sum(axis=1)
    return np.where(missing > bootstrap.MOST_FAILED * count, np.nan, bias), missing
