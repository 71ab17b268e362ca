"""Risk sets, and the product-limit estimate that is built from them.

A unit is at risk from just after its entry up to its own time. The product has a factor for each
column in turn, 1 − (its failures)/(the units still at risk). Tied failures need no special care,
since (1 − 1/r)·(1 − 1/(r − 1)) = 1 − 2/r, and Greenwood's terms add up in the same way.

Source: Kaplan and Meier (1958), Nonparametric estimation from incomplete observations.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from estimators.basics.arrays import Array, Mask
from estimators.curves.steps import StepCurves
from estimators.samples.batches import RightCensored, Samples


@dataclass(frozen=True)
class FollowUp:
    """Right-censored times in rising order, with events first at a tie, as (row, column)."""

    time: Array
    event: Mask
    count: Array  # It may have one row that serves them all.
    entry: Array | None = None
    covariates: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, samples: Samples) -> "FollowUp":
        """Arrange exact and right-censored data."""
        if isinstance(samples, RightCensored):
            count = np.ones((1, samples.n))
            return cls(samples.time, samples.event, count, covariates=samples.covariates)
        seen = samples.intervals()
        event = seen.lower == seen.upper
        return cls.sorted(seen.lower, event, seen.count, seen.entry, seen.covariates)

    @classmethod
    def sorted(
        cls,
        time: Array,
        event: Mask,
        count: Array,
        entry: Array | None = None,
        covariates: Mapping[str, Array] | None = None,
        *,
        events_first: bool = True,
    ) -> "FollowUp":
        """Sort each row. A column that holds no unit takes the time of the last one that does."""
        is_present = (count > 0) & (time > -np.inf)
        last = np.where(is_present, time, -np.inf).max(axis=1, keepdims=True)
        time, count = np.where(is_present, time, last), np.where(is_present, count, 0.0)
        order = np.lexsort((event != events_first, time), axis=1)

        def ordered(values: Array) -> Array:
            return np.take_along_axis(values, order, 1)

        # A unit that fails as it enters has been at risk for that instant.
        since = None
        if entry is not None and (entry > -np.inf).any():
            since = ordered(np.minimum(entry, np.nextafter(time, -np.inf)))
        columns = {name: ordered(x) for name, x in (covariates or {}).items()}
        return cls(ordered(time), ordered(event), ordered(count), since, columns)

    def at_risk(self, weights: Array | float = 1.0) -> Array:
        """Return the total weight of the units at risk, as each column's turn comes."""
        amounts = self.count * weights
        total = _sums_from_each_on(amounts)
        if self.entry is None:
            return total
        order, n_entered = self.entry_order()
        amounts = np.take_along_axis(np.broadcast_to(amounts, order.shape), order, 1)
        later = np.pad(_sums_from_each_on(amounts), ((0, 0), (0, 1)))
        return np.asarray(total - np.take_along_axis(later, n_entered, 1))

    def entry_order(self) -> tuple[Array, Array]:
        """Return the columns in order of entry, and how many of them enter before each time."""
        assert self.entry is not None
        width = self.time.shape[1]
        # The sort is stable, so a time comes before an entry that equals it.
        merged = np.argsort(np.hstack([self.time, self.entry]), axis=1, kind="stable")
        is_entry = merged >= width
        n_entered = np.cumsum(is_entry, axis=1)[~is_entry].reshape(self.time.shape)
        return merged[is_entry].reshape(self.time.shape) - width, n_entered

    def first_at_risk(self) -> Array:
        """Return for each column the first one at whose time its units have entered."""
        order, n_entered = self.entry_order()
        rows, width = np.arange(len(order))[:, None], order.shape[1]
        # The k-th to enter misses the columns before which no more than k have entered.
        missed = np.zeros((len(order), width + 1), dtype=int)
        np.add.at(missed, (rows, n_entered), 1)
        first = np.empty_like(order)
        first[rows, order] = np.cumsum(missed[:, :-1], axis=1)
        return first

    def hazards(self) -> tuple[Array, Array]:
        """Return each column's failures as a share of the units at risk, and the number at risk."""
        failures = self.count * self.event
        # The bounds guard against a risk set that is empty, or that rounding has made too small.
        at_risk = np.maximum(self.at_risk(), np.maximum(self.count, np.finfo(float).tiny))
        return failures / at_risk, at_risk

    def product_limit(self) -> StepCurves:
        """Return the Kaplan-Meier curves, with Greenwood's standard errors."""
        hazard, at_risk = self.hazards()
        survived = 1 - hazard
        # Greenwood's term is d/(r·(r − d)). Where all fail the curve is 0, and no term counts.
        terms = np.divide(
            hazard, at_risk * survived, out=np.zeros(hazard.shape), where=survived > 0
        )
        return StepCurves(self.time, np.cumprod(survived, axis=1), np.sqrt(terms))


def _sums_from_each_on(values: Array) -> Array:
    return np.asarray(np.cumsum(values[..., ::-1], axis=-1)[..., ::-1])
