"""Fit a family to samples in which each observation has its own censoring and truncation.

This is the general route to the maximum-likelihood estimate without covariates. It standardises the
data, chooses a parameterisation, marks the samples that have no estimate, and decides which samples
need a search from several starts.
"""

from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from estimators.basics.arrays import Array, Mask
from estimators.contract.results import Estimate, Failure
from estimators.families import Family
from estimators.families.laws import ExactLaw
from estimators.families.regularity import regularity_of
from estimators.fitting import peaks
from estimators.fitting.existence import (
    NO_SPREAD,
    NO_TREND,
    common_interval,
    degenerate,
    peak_at_infinite_spread,
)
from estimators.fitting.likelihood import Likelihood, Observed
from estimators.fitting.options import USUAL_SEARCH, SearchOptions
from estimators.fitting.problem import Problem, parameterisation_for
from estimators.fitting.standardisation import DataScale, median_point
from estimators.samples.batches import Samples
from estimators.solver.simplex import minimise_by_simplex

# With fewer failure records than this per parameter, a second peak is common enough to look for.
_FEW_FAILURES = 15


class IndividualData:
    """A batch of individual observations, set up for the minimisation of a criterion.

    If `needs_support` is true, the fitted support must reach every observation. If
    `use_differences` is true, the family's derivatives in closed form are not used.
    """

    def __init__(
        self,
        samples: Samples,
        family: Family,
        search: SearchOptions,
        needs_support: bool = True,
        use_differences: bool = False,
    ) -> None:
        self.observed = observed = Observed.of(samples, family)
        lower, upper, count = observed.lower, observed.upper, observed.count
        present = count > 0
        exact = None if search.fixed or use_differences else family.exact_law
        pivot = median_point(lower, upper, count) if exact else None
        data_scale = DataScale.around(lower, upper, count, centre=pivot)
        ends = common_interval(lower, upper, present)
        self.parameterisation = parameterisation = parameterisation_for(
            family,
            exact,
            data_scale,
            ends,
            truncated=observed.truncated,
            fixed=search.fixed,
            needs_support=needs_support,
        )

        # Where the likelihood is concave there is one peak, and the data show whether it exists.
        is_concave = bool(family.exact_law and family.exact_law.is_concave) & ~observed.truncated
        failure_records = np.count_nonzero(present & (upper < np.inf), axis=1)
        self.has_few_failures = failure_records < _FEW_FAILURES * parameterisation.size
        self.has_one_peak = is_concave | family.has_one_peak
        is_exact_and_concave = is_concave & bool(exact)
        self.problem = Problem(
            family=family,
            parameterisation=parameterisation,
            search=search,
            units=observed.failed_units,
            known_failures=self._known_failures(exact),
            optimum_may_be_a_limit=~is_exact_and_concave,
            use_multistart=~is_exact_and_concave & (self.has_few_failures | ~self.has_one_peak),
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
        """Return the maximum-likelihood estimates.

        The likelihood of exact values can be unbounded as an end of the support approaches one of
        them. If `may_be_unbounded` is set and the family's support moves with its parameters, an
        interior maximum is therefore preferred to a limit, even a higher one.
        """
        problem, criterion = self.problem, self.likelihood.per_failure()
        if may_be_unbounded and regularity_of(problem.family).ends_moving:
            problem = replace(problem, prefers_interior=True)
        in_doubt = None
        if not problem.search.fixed and (largest_error := _error_of_a_lone_peak(problem.family)):
            problem = replace(problem, use_multistart=self.observed.truncated)
            in_doubt = partial(peaks.is_doubtful, units=problem.units, largest_error=largest_error)
        found = problem.solve_large(criterion, in_doubt)
        if NO_TREND in problem.known_failures:
            # A maximum at a constant F rules out an estimate, unless the search found a higher one.
            log_likelihood = found.value * -problem.units
            flat = np.isfinite(self._peak_at_infinite_spread) & ~(
                log_likelihood > self._peak_at_infinite_spread
            )
            problem = replace(problem, known_failures={**problem.known_failures, NO_TREND: flat})
        return problem.maximum(found, criterion)

    def kinked_maximum(self) -> Estimate:
        """Maximise a likelihood that has kinks and one peak, by the simplex method.

        The result's `root`, the square root of the covariance, gives only a rough scale.
        """
        criterion = self.likelihood.per_failure()
        rows = np.arange(len(self.problem.units))
        found = minimise_by_simplex(
            lambda some, points: self.parameterisation.values(criterion, rows[some], points),
            self.parameterisation.first_start(criterion, rows),
        )
        return self.problem.maximum(found, criterion)

    def _known_failures(self, exact: ExactLaw | None) -> dict[Failure, Mask]:
        """Return, for each reason, the rows whose data show that no estimate exists."""
        observed = self.observed
        lower, upper = observed.lower, observed.upper
        if observed.truncated.any():  # An end that is also the window's end carries no information.
            lower = np.where(lower > observed.entry, lower, -np.inf)
            upper = np.where(upper < observed.ceiling, upper, np.inf)
        failures = degenerate(lower, upper, observed.count > 0, self.parameterisation.size)
        # If the law cannot concentrate at any one point, a truncated sample whose observations
        # share a point may still have a maximum, since a falling hazard can suit late entries.
        if not (exact and exact.has_spike):
            failures[NO_SPREAD] &= ~observed.truncated
        if exact:
            failures[NO_TREND] = np.isfinite(self._peak_at_infinite_spread) & ~observed.truncated
        return failures

    @cached_property
    def _peak_at_infinite_spread(self) -> Array:
        """The log-likelihood at a constant F where that is a local maximum, and −∞ elsewhere."""
        observed = self.observed
        count = np.where(observed.ceiling == np.inf, observed.count, 0)
        return peak_at_infinite_spread(
            observed.lower, observed.upper, count=count, entry=observed.entry
        )


@cache
def _error_of_a_lone_peak(family: Family) -> float | None:
    """Put a user's family to the trial that `peaks` describes.

    Return the largest standard error at which a peak has no rival, or None if any may have one.
    """
    if not peaks.can_be_tried(family) or not len(samples := peaks.trial_samples(family)):
        return None
    trial = IndividualData(samples, family, USUAL_SEARCH)
    found, has_rival = trial.problem.first_optimum_and_rivals(trial.likelihood.per_failure())
    if has_rival.any() or not found.converged.any():
        return None
    return peaks.SHARP if found.converged.all() else peaks.SHARP_BESIDE_LIMITS
