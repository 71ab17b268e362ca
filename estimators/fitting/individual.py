"""Set up the fit of samples whose observations each have their own ends."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from estimators.basics.arrays import Array, Mask
from estimators.contract.results import Estimate, Failure
from estimators.families import Family
from estimators.families.laws import ExactLaw
from estimators.fitting.existence import NO_SPREAD, NO_TREND, core, degenerate, flat_peak
from estimators.fitting.frame import Frame, median_point
from estimators.fitting.likelihood import Likelihood, Observed
from estimators.fitting.problem import Problem, chart_for
from estimators.samples.batches import Samples

_FEW = 15  # failed rows for each parameter. With fewer, a second peak is common enough to look for


class Fitting:
    def __init__(
        self,
        samples: Samples,
        family: Family,
        fixed: Mapping[str, float],
        needs_support: bool = True,
        by_values: bool = False,
    ) -> None:
        """`by_values` forgoes the family's exact derivatives."""
        self.observed = seen = Observed.of(samples, family)
        lower, upper, count, present = seen.lower, seen.upper, seen.count, seen.count > 0
        exact = None if fixed or by_values else family.exact_law
        pivot = median_point(lower, upper, count) if exact else None
        frame = Frame.around(lower, upper, count, pivot)
        ends = core(lower, upper, present)
        self.chart = chart = chart_for(
            family, exact, frame, ends, seen.truncated, fixed, needs_support
        )

        # Where the likelihood is concave there is one peak, and the data show whether it exists.
        concave = bool(exact and exact.is_concave) & ~seen.truncated
        few = np.count_nonzero(present & (upper < np.inf), axis=1) < _FEW * chart.size
        self.is_irregular = few | samples.irregular
        self.problem = Problem(
            family, chart, self._hopeless(exact), ~concave, ~concave & self.is_irregular
        )

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood(self.observed, self.chart.law, self.chart.ruler, self.chart.frame.spread)

    def maximum(self, prefers_interior: bool = False) -> Estimate:
        problem = replace(self.problem, prefers_interior=prefers_interior)
        formula, units = self.likelihood.per_failure(), self.observed.failed_units
        found = problem.solve_large(formula)
        if NO_TREND in problem.failures:
            flat = np.isfinite(self._flat_peak) & ~(found.value * -units > self._flat_peak)
            problem = replace(problem, failures={**problem.failures, NO_TREND: flat})
        return problem.maximum(found, formula, units)

    def _hopeless(self, exact: ExactLaw | None) -> dict[Failure, Mask]:
        seen = self.observed
        lower, upper = seen.lower, seen.upper
        if seen.truncated.any():  # an end that is the window's own says nothing
            lower = np.where(lower > seen.entry, lower, -np.inf)
            upper = np.where(upper < seen.ceiling, upper, np.inf)
        failures = degenerate(lower, upper, seen.count > 0, self.chart.size)
        if not (exact and exact.has_spike):  # a falling hazard can then suit late entries
            failures[NO_SPREAD] &= ~seen.truncated
        if exact:
            failures[NO_TREND] = np.isfinite(self._flat_peak) & ~seen.truncated
        return failures

    @cached_property
    def _flat_peak(self) -> Array:
        seen = self.observed
        return flat_peak(
            seen.lower, seen.upper, np.where(seen.ceiling == np.inf, seen.count, 0), seen.entry
        )
