"""The likelihood of any mix of exact, censored and truncated observations."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from estimators.basics.arrays import Array, Mask, Rows, row_sum
from estimators.families import Family
from estimators.families.base import Parameters
from estimators.families.laws import ExactLaw, Law, Variables
from estimators.families.regression import Regression
from estimators.fitting.criterion import Criterion
from estimators.fitting.plain_law import PlainLaw, RegressionLaw
from estimators.fitting.standardisation import Standardisation
from estimators.fitting.terms import Terms
from estimators.samples.batches import Intervals, Samples
from estimators.solver.jets import Jet

_NARROW = 1e-5  # in spreads: such an interval is its density times its width, with no cancellation


@dataclass(frozen=True)
class Observed:
    """A batch on the family's scale, with each observation cut to its truncation window."""

    given: Intervals
    family: Family
    lower: Array
    upper: Array
    count: Array
    entry: Array
    ceiling: Array
    truncated: Array  # for each sample

    @classmethod
    def of(cls, samples: Samples, family: Family) -> "Observed":
        given = samples.compact()
        lower, upper = family.transform(given.lower), family.transform(given.upper)
        entry, ceiling = (np.broadcast_to(end, lower.shape) for end in (-np.inf, np.inf))
        if given.kind == "any":
            entry, ceiling = family.transform(given.entry), family.transform(given.ceiling)
            lower, upper = np.maximum(lower, entry), np.minimum(upper, ceiling)
        # An observation that spans its whole window says nothing.
        count = np.where((lower == entry) & (upper == ceiling), 0.0, given.count)
        windowed = (count > 0) & ((entry > -np.inf) | (ceiling < np.inf))
        return cls(given, family, lower, upper, count, entry, ceiling, np.any(windowed, axis=1))

    @cached_property
    def failed_units(self) -> Array:
        """At least 1. The information in a sample grows with them."""
        return np.asarray(np.maximum(row_sum(np.where(self.upper < np.inf, self.count, 0)), 1))

    def widths(self, where: Mask) -> Array:
        """Of these intervals, on the original scale."""
        given = self.given
        return np.asarray(given.upper[where] - np.maximum(given.lower, given.entry)[where])


class Likelihood:
    """The log-likelihood of the standardised values, as a jet in a law's variables."""

    def __init__(
        self,
        observed: Observed,
        law: Law,
        standardise: Standardisation,
        spread: Array,
        covariates: Any = (),
    ) -> None:
        self._observed, self._standardise = observed, standardise
        lower, upper, count, entry = observed.lower, observed.upper, observed.count, observed.entry
        present, exact = count > 0, observed.given.lower == observed.given.upper
        self._point = point = present & (upper - lower < _NARROW * spread[:, None])
        self._narrow = point & ~exact
        self._lived = lived = np.where(self._narrow, lower + (upper - lower) / 2, lower)

        # A unit survives from its entry to `lived`, and may then fail: there, or by `upper`.
        entered = present & np.isfinite(entry)
        # An exact law follows the hazard from the entry. Any other divides by the survival there.
        followed = entered & isinstance(law, ExactLaw)
        kinds: list[tuple[Any, ...]] = [
            (law.log_density, point & ~followed, 1, lived),
            (law.log_sf, present & ~point & ~followed & (lived > -np.inf), 1, lived),
            (law.log_failure, present & ~point & (upper < np.inf), 1, lived, upper),
        ]
        if observed.truncated.any():
            kinds += [
                (law.log_entry, entered & ~followed, -1, entry),
                (law.log_survival, followed & (lived > entry), 1, entry, lived),
                (law.log_hazard, followed & point, 1, lived),
                (
                    law.log_window,
                    present & (observed.ceiling < np.inf),
                    -1,
                    entry,
                    observed.ceiling,
                ),
            ]
        self._terms = [
            Terms.gathered(function, standardise, where, sign * count, ends, covariates)
            for function, where, sign, *ends in kinds
            if where.any()
        ]

    def per_failure(self, terms: Sequence[Terms] | None = None) -> Criterion:
        """Minus the log-likelihood per failed unit, which is of the size that the solver takes."""
        summed, factor = self._terms if terms is None else terms, -1 / self._observed.failed_units

        def function(rows: Rows, at: Variables) -> Jet:
            return _total(summed, rows, at) * factor[rows]

        return Criterion(function, sum(each.width for each in summed) or 1, self._thinned)

    def _thinned(self, most: int) -> Criterion:
        # Entries that are thinned apart from their units must stay many, or none would survive.
        least = np.where(self._observed.truncated, max(most, 1000), most)
        return self.per_failure([terms.thinned(least) for terms in self._terms])

    def value(self, rows: Rows, *at: Array) -> Array:
        """But for the `constant`."""
        return _total(self._terms, rows, [x[..., None] for x in at]).value

    @property
    def constant(self) -> Array:
        """What brings the value to the original scale."""
        observed, lived = self._observed, self._lived
        logs = self._standardise.log_slope(lived) - (lived if observed.family.positive else 0)
        logs = np.where(self._point, logs, 0)
        logs[self._narrow] += np.log(observed.widths(self._narrow))
        return row_sum(observed.count * logs)


def _total(terms: Sequence[Terms], rows: Rows, at: Variables) -> Jet:
    totals = [each.total(rows, at) for each in terms] or [np.zeros((1, *at[0].shape[:-1]))]
    return Jet(sum(totals[1:], totals[0]))


def log_likelihood(samples: Samples, family: Family, parameters: Parameters) -> Array:
    """On the original scale, without the multinomial constant."""
    observed = Observed.of(samples, family)
    covariates = []
    at: Variables = [np.broadcast_to(each, len(samples)).astype(float) for each in parameters]
    law: Law
    if family.exact_law:
        law, (origin, spread, at) = family.exact_law, family.exact_law.centred(at)
        standardise = Standardisation(origin, spread)
    else:
        law, standardise = (
            PlainLaw(family),
            Standardisation(np.zeros(len(samples)), np.ones(len(samples)), family.positive),
        )
        spread = (
            np.diff(family.transform(family.quantile(np.array([[0.16], [0.84]]), *at)), axis=0)[0]
            / 2
        )
        spread = np.where(spread > 0, spread, 1e-300)
    if isinstance(family, Regression):
        law = RegressionLaw(family.base, family.effect)
        covariates = [observed.given.covariates[name] for name in family.covariates]
    likelihood = Likelihood(observed, law, standardise, spread, covariates)
    return np.asarray(likelihood.value(slice(None), *at) + likelihood.constant)
