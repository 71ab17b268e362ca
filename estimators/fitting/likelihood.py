"""The likelihood of any mix of exact, censored and truncated observations.

An observation lies in (lower, upper], and was seen only because it lies in its truncation window
(entry, ceiling]. With survival function S, it adds to the log-likelihood

    count·[ln(S(lower) − S(upper)) − ln(S(entry) − S(ceiling))].

For an exact value, the density takes the place of the first difference. Each difference is computed
as S(a) times the conditional probability of failure in (a, b], on the log scale, so that it keeps
its digits in the tails.

Reference: Lawless (2003), Statistical Models and Methods for Lifetime Data.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from estimators.basics.arrays import Array, Mask, Rows, row_sum
from estimators.families import Family
from estimators.families.base import Parameters
from estimators.families.laws import ExactLaw, Law, Variables
from estimators.families.regression import Regression
from estimators.families.units import failure_quantiles
from estimators.fitting.criterion import Criterion
from estimators.fitting.plain_law import RegressionLaw, ValueOnlyLaw
from estimators.fitting.standardisation import Standardisation
from estimators.fitting.terms import Terms
from estimators.samples.batches import Intervals, Samples
from estimators.solver.jets import Jet

# For an interval narrower than this many spreads, the probability is taken as the density times the
# width. A difference of two tail probabilities would cancel.
_NARROW = 1e-5
# Entry times are thinned separately from their units' lifetimes. Many of each must be kept, or the
# thinned sample could have no unit at risk.
_LEAST_KEPT_IF_TRUNCATED = 1000
_ONE_SIGMA_LEVELS = np.array([[0.16], [0.84]])  # A normal's quantiles here are mu ± sigma.
_TINY_SPREAD = 1e-300  # This stands in for a spread that is 0 or undefined.


@dataclass(frozen=True)
class Observed:
    """A batch on the family's scale, with each observation cut to its truncation window.

    The family's scale is ln x for a positive family, and x otherwise. The ends and the counts have
    the shape (row, observation).
    """

    given: Intervals  # The same observations on the original scale.
    family: Family
    lower: Array
    upper: Array
    count: Array
    entry: Array
    ceiling: Array
    truncated: Array  # Whether each sample has a truncated observation: (row,).

    @classmethod
    def of(cls, samples: Samples, family: Family) -> "Observed":
        given = samples.compact()
        lower, upper = family.transform(given.lower), family.transform(given.upper)
        entry, ceiling = (np.broadcast_to(end, lower.shape) for end in (-np.inf, np.inf))
        if given.kind == "any":
            entry, ceiling = family.transform(given.entry), family.transform(given.ceiling)
            lower, upper = np.maximum(lower, entry), np.minimum(upper, ceiling)
        # An observation that spans its whole window carries no information.
        count = np.where((lower == entry) & (upper == ceiling), 0.0, given.count)
        windowed = (count > 0) & ((entry > -np.inf) | (ceiling < np.inf))
        return cls(
            given=given,
            family=family,
            lower=lower,
            upper=upper,
            count=count,
            entry=entry,
            ceiling=ceiling,
            truncated=np.any(windowed, axis=1),
        )

    @cached_property
    def failed_units(self) -> Array:
        """The number of units with a finite upper end in each sample, but at least 1.

        The information in a sample grows with this number.
        """
        return np.asarray(np.maximum(row_sum(np.where(self.upper < np.inf, self.count, 0)), 1))

    def widths(self, where: Mask) -> Array:
        """Return the widths of the selected intervals, on the original scale."""
        given = self.given
        return np.asarray(given.upper[where] - np.maximum(given.lower, given.entry)[where])


class Likelihood:
    """The log-likelihood of each standardised sample, as a function of a law's variables.

    `spread` is each sample's spread on the family's scale, and decides which intervals are narrow
    enough to be treated as points. `covariates` holds an array for each covariate.
    """

    def __init__(
        self,
        observed: Observed,
        law: Law,
        standardise: Standardisation,
        spread: Array,
        covariates: Any = (),
    ) -> None:
        self._observed, self._law, self._standardise = observed, law, standardise
        lower, upper, count, entry = observed.lower, observed.upper, observed.count, observed.entry
        present = count > 0
        exact = observed.given.lower == observed.given.upper
        # Exact values and narrow intervals both contribute a density, at `survived_to`.
        self._is_point = is_point = present & (upper - lower < _NARROW * spread[:, None])
        self._is_narrow = is_point & ~exact
        self._survived_to = survived_to = np.where(
            self._is_narrow, lower + (upper - lower) / 2, lower
        )

        # A unit survives from its entry to `survived_to`. It may then fail there, or by `upper`.
        entered = present & np.isfinite(entry)
        # An exact law gives the survival conditional on entry directly, and multiplies it by the
        # hazard. Any other law divides by the survival at entry.
        conditional = entered & isinstance(law, ExactLaw)
        # Each kind of term has a method of the law, its observations, a sign and the ends.
        kinds: list[tuple[Any, ...]] = [
            ("log_density", is_point & ~conditional, 1, survived_to),
            (
                "log_sf",
                present & ~is_point & ~conditional & (survived_to > -np.inf),
                1,
                survived_to,
            ),
            ("log_failure", present & ~is_point & (upper < np.inf), 1, survived_to, upper),
        ]
        if observed.truncated.any():
            kinds += [
                ("log_entry", entered & ~conditional, -1, entry),
                ("log_survival", conditional & (survived_to > entry), 1, entry, survived_to),
                ("log_hazard", conditional & is_point, 1, survived_to),
                (
                    "log_window",
                    present & (observed.ceiling < np.inf),
                    -1,
                    entry,
                    observed.ceiling,
                ),
            ]
        self._terms = [
            Terms.gathered(
                function,
                standardise,
                where=where,
                weight=sign * count,
                ends=ends,
                covariates=covariates,
            )
            for function, where, sign, *ends in kinds
            if where.any()
        ]

    def per_failure(self) -> Criterion:
        """Return the criterion to minimise: minus the log-likelihood per failed unit.

        The division keeps its changes of size 1 or less, as the solver expects.
        """
        return self._criterion(self._terms, self._law)

    def _criterion(self, terms: Sequence[Terms], law: Law) -> Criterion:
        factor = -1 / self._observed.failed_units

        def function(rows: Rows, at: Variables) -> Jet:
            return _total(terms, law, rows, at) * factor[rows]

        width = sum(each.width for each in terms) or 1
        return Criterion(function, width, self._thinned, under=partial(self._criterion, terms))

    def _thinned(self, most: int) -> Criterion:
        """Return an approximate criterion that keeps about `most` terms of each kind."""
        kept = np.where(self._observed.truncated, max(most, _LEAST_KEPT_IF_TRUNCATED), most)
        return self._criterion([terms.thinned(kept) for terms in self._terms], self._law)

    def value(self, rows: Rows, *at: Array) -> Array:
        """Return the log-likelihood of each standardised sample.

        Add `constant` for the original scale.
        """
        return _total(self._terms, self._law, rows, [x[..., None] for x in at]).value

    @property
    def constant(self) -> Array:
        """The term that converts `value` to the log-likelihood on the original scale.

        It sums the log Jacobian of the standardisation over the exact values and narrow intervals,
        and the log width over the narrow intervals.
        """
        observed, survived_to = self._observed, self._survived_to
        logs = self._standardise.log_slope(survived_to) - (
            survived_to if observed.family.positive else 0
        )
        logs = np.where(self._is_point, logs, 0)
        logs[self._is_narrow] += np.log(observed.widths(self._is_narrow))
        return row_sum(observed.count * logs)


def _total(terms: Sequence[Terms], law: Law, rows: Rows, at: Variables) -> Jet:
    """Return the sum of all the terms as a jet, which is 0 if there are none."""
    totals = [each.total(law, rows, at) for each in terms] or [np.zeros((1, *at[0].shape[:-1]))]
    return Jet(sum(totals[1:], totals[0]))


def log_likelihood(samples: Samples, family: Family, parameters: Parameters) -> Array:
    """Return each sample's log-likelihood on the original scale, with no multinomial constant."""
    observed = Observed.of(samples, family)
    covariates = []
    at: Variables = [np.broadcast_to(each, len(samples)).astype(float) for each in parameters]
    law: Law
    if family.exact_law:
        law = family.exact_law
        origin, spread, at = family.exact_law.centred(at)
        standardise = Standardisation(origin, spread)
    else:
        law = ValueOnlyLaw(family)
        standardise = Standardisation(
            np.zeros(len(samples)), np.ones(len(samples)), undoes_log=family.positive
        )
        quantiles = family.transform(failure_quantiles(family, _ONE_SIGMA_LEVELS, tuple(at)))
        spread = np.diff(quantiles, axis=0)[0] / 2
        spread = np.where(spread > 0, spread, _TINY_SPREAD)
    if isinstance(family, Regression):
        law = RegressionLaw(family.base, family.effect)
        covariates = [observed.given.covariates[name] for name in family.covariates]
    likelihood = Likelihood(observed, law, standardise, spread, covariates)
    return np.asarray(likelihood.value(slice(None), *at) + likelihood.constant)
