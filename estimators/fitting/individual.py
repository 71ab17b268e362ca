"""Set up the fit of samples whose observations each have their own ends."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from estimators.basics.arrays import Array, Mask
from estimators.contract.results import Estimate, Failure
from estimators.families import Family
from estimators.families.laws import ExactLaw
from estimators.families.regularity import regularity_of
from estimators.fitting.existence import NO_SPREAD, NO_TREND, core, degenerate, flat_peak
from estimators.fitting.likelihood import Likelihood, Observed
from estimators.fitting.options import SearchOptions
from estimators.fitting.problem import Problem, parameterisation_for
from estimators.fitting.standardisation import DataScale, median_point
from estimators.samples.batches import Samples
from estimators.solver.simplex import minimise_by_simplex

_FEW = 15  # failed rows for each parameter. With fewer, a second peak is common enough to look for


class IndividualData:
    def __init__(
        self,
        samples: Samples,
        family: Family,
        search: SearchOptions,
        needs_support: bool = True,
        by_values: bool = False,
    ) -> None:
        """`by_values` forgoes the family's exact derivatives."""
        self.observed = seen = Observed.of(samples, family)
        lower, upper, count, present = seen.lower, seen.upper, seen.count, seen.count > 0
        exact = None if search.fixed or by_values else family.exact_law
        pivot = median_point(lower, upper, count) if exact else None
        data_scale = DataScale.around(lower, upper, count, pivot)
        ends = core(lower, upper, present)
        self.parameterisation = parameterisation = parameterisation_for(
            family, exact, data_scale, ends, seen.truncated, search.fixed, needs_support
        )

        # Where the likelihood is concave there is one peak, and the data show whether it exists.
        is_concave = bool(family.exact_law and family.exact_law.is_concave) & ~seen.truncated
        failed_rows = np.count_nonzero(present & (upper < np.inf), axis=1)
        self.has_few_failures = failed_rows < _FEW * parameterisation.size
        self.has_one_peak = is_concave | family.has_one_peak
        is_certain = is_concave & bool(exact)
        self.problem = Problem(
            family=family,
            parameterisation=parameterisation,
            search=search,
            units=seen.failed_units,
            known_failures=self._hopeless(exact),
            optimum_may_be_a_limit=~is_certain,
            use_multistart=~is_certain & (self.has_few_failures | ~self.has_one_peak),
        )

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood(
            self.observed,
            self.parameterisation.law,
            self.parameterisation.standardise,
            self.parameterisation.data_scale.spread,
        )

    def maximum(self, may_be_unbounded: bool = False) -> Estimate:
        """Maximise the likelihood.

        That of exact values `may_be_unbounded` as an end of the support nears one of them. In a
        family whose support moves, an interior peak then counts even where a limit is better.
        """
        problem, criterion = self.problem, self.likelihood.per_failure()
        if may_be_unbounded and regularity_of(problem.family).ends_moving:
            problem = replace(problem, prefers_interior=True)
        found = problem.solve_large(criterion)
        if NO_TREND in problem.known_failures:
            flat = np.isfinite(self._flat_peak) & ~(found.value * -problem.units > self._flat_peak)
            problem = replace(problem, known_failures={**problem.known_failures, NO_TREND: flat})
        return problem.maximum(found, criterion)

    def kinked_maximum(self) -> Estimate:
        """Maximise a likelihood that has kinks, and one peak. Its `root` is only a rough scale."""
        criterion, rows = self.likelihood.per_failure(), np.arange(len(self.problem.units))
        found = minimise_by_simplex(
            lambda some, points: self.parameterisation.values(criterion, rows[some], points),
            self.parameterisation.first_start(criterion, rows),
        )
        return self.problem.maximum(found, criterion)

    def _hopeless(self, exact: ExactLaw | None) -> dict[Failure, Mask]:
        seen = self.observed
        lower, upper = seen.lower, seen.upper
        if seen.truncated.any():  # an end that is the window's own says nothing
            lower = np.where(lower > seen.entry, lower, -np.inf)
            upper = np.where(upper < seen.ceiling, upper, np.inf)
        failures = degenerate(lower, upper, seen.count > 0, self.parameterisation.size)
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
