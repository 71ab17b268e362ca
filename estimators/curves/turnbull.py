"""The nonparametric maximum-likelihood estimate from interval-censored data with entry times.

It puts mass only in cells, each of which runs from a lower bound to the very next upper bound or
entry. With λⱼ the cumulative hazard gained in cell j, the log-likelihood is concave:

    Σᵢ countᵢ·ln(1 − exp(−Dᵢ)) − Σⱼ survivorsⱼ·λⱼ.

Here Dᵢ sums λ over the cells in which value i can lie, and the survivors of a cell are the units
that are known to live through it. Two steps alternate, and each is halved until it climbs. One
solves each cell's own likelihood equation, which settles exact values at once. The other is the
iterative convex minorant step, which empties the cells that should have no mass.

Sources: Turnbull (1976), The empirical distribution function with arbitrarily grouped, censored and
truncated data; Frydman (1994), A note on nonparametric estimation of the distribution function from
interval-censored and truncated observations; Wellner and Zhan (1997), A hybrid algorithm for
computation of the nonparametric maximum likelihood estimator from censored data.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimators.basics.arrays import Array, Mask, Real, row_sum
from estimators.curves.steps import RampCurves
from estimators.samples.batches import Intervals
from estimators.solver.isotonic import rising_fit

_TOLERANCE = 1e-9  # Each likelihood equation must hold to this share of the cell's survivors.
_MOST_ROUNDS = 5000
_MOST_HALVINGS = 40
_LEAST_CURVATURE = 1e-9  # It stands in for 0, where the likelihood is linear in a cell's end.
# At one place, the start of an exact value comes first, then the ends, then an interval's start.
_EXACT_START, _END, _OPEN_START = 0, 1, 2


class _Cells(NamedTuple):
    """The cells of each row, and the range of them that each observation concerns."""

    start: Array  # (row, cell). The columns beyond a row's last cell are NaN.
    end: Array
    entered: Array  # (row, observation). The unit is at risk from this cell on.
    first: Array  # Its value lies in the cells from `first` up to, but not including, `stop`.
    stop: Array

    @classmethod
    def of(cls, seen: Intervals) -> "_Cells":
        is_exact, is_present = seen.lower == seen.upper, seen.count > 0
        lower = np.maximum(seen.lower, seen.entry)
        entry = np.minimum(seen.entry, np.where(is_exact, np.nextafter(lower, -np.inf), lower))
        places = np.where(np.tile(is_present, 3), np.hstack([entry, lower, seen.upper]), np.nan)
        ends = np.full(lower.shape, _END)
        roles = np.hstack([ends, np.where(is_exact, _EXACT_START, _OPEN_START), ends])
        order = np.lexsort((roles, places), axis=1)
        places, roles = (np.take_along_axis(x, order, 1) for x in (places, roles))
        closes_a_cell = np.zeros(places.shape, dtype=bool)
        closes_a_cell[:, 1:] = (roles[:, :-1] != _END) & (roles[:, 1:] == _END)
        closes_a_cell &= ~np.isnan(places)
        n_closed = np.cumsum(closes_a_cell, axis=1)
        row, place = np.nonzero(closes_a_cell)
        start, end = np.full((2, len(lower), max(n_closed.max(), 1)), np.nan)
        cell = row, n_closed[row, place] - 1
        start[cell], end[cell] = places[row, place - 1], places[row, place]
        by_observation = np.empty_like(n_closed)
        np.put_along_axis(by_observation, order, n_closed, 1)
        return cls(start, end, *np.hsplit(by_observation, 3))


def _at_places(places: Array, weights: Array, width: int) -> Array:
    """Add up the weights that stand at each place from 0 to `width`, row by row."""
    flat = places + (width + 1) * np.arange(len(places))[:, None]
    sums = np.bincount(flat.ravel(), weights.ravel(), len(places) * (width + 1))
    return sums.reshape(-1, width + 1)


def _over_ranges(first: Array, stop: Array, weights: Array, width: int) -> Array:
    """Return for each cell the total weight of the ranges that hold it."""
    changes = _at_places(first, weights, width) - _at_places(stop, weights, width)
    return np.asarray(np.cumsum(changes[:, :-1], axis=1))


def _cumulative(gains: Array) -> Array:
    """Return the sum of the gains before each cell, and then of all."""
    return np.pad(np.cumsum(gains, axis=1), ((0, 0), (1, 0)))


@dataclass(frozen=True)
class _Likelihood:
    """The log-likelihood of some rows, as a function of the gains λ."""

    first: Array
    stop: Array
    count: Array
    survivors: Array
    is_free: Mask  # The cells whose gain is to be found. The others have 0.

    def __getitem__(self, rows: Array) -> "_Likelihood":
        return _Likelihood(*(each[rows] for each in vars(self).values()))

    def _sums(self, gains: Array) -> Array:
        """Return D, the sum of the gains over each observation's cells."""
        total = _cumulative(gains)
        after, before = (np.take_along_axis(total, x, 1) for x in (self.stop, self.first))
        return np.asarray(after - before)

    def _odds(self, gains: Array) -> Array:
        """Return 1/(exp(D) − 1), the odds on living through an observation's cells."""
        return np.where(self.count > 0, 1 / np.expm1(self._sums(gains)), 0)

    def demand(self, gains: Array) -> Array:
        """Return the part of each cell's derivative that comes from the failures."""
        weights = self.count * self._odds(gains)
        return _over_ranges(self.first, self.stop, weights, gains.shape[1])

    def is_maximal(self, gains: Array) -> Mask:
        """Tell where no cell could do better, with more mass or, if it has some, with less."""
        excess = np.where(self.is_free, self.demand(gains) / self.survivors - 1, 0)
        return np.asarray((np.where(gains > 0, np.abs(excess), excess) < _TOLERANCE).all(axis=1))

    def cell_by_cell(self, gains: Array) -> Array:
        ratio = np.maximum(self.demand(gains), 0) / self.survivors
        return np.where(self.is_free, np.log1p(np.expm1(gains) * ratio), 0)

    def convex_minorant(self, gains: Array) -> Array:
        """Take a diagonal Newton step in the cumulative hazard, and make the result rise again."""
        odds, width = self._odds(gains), gains.shape[1]
        by_gain = np.where(self.is_free, self.demand(gains) - self.survivors, 0)
        weights = self.count * odds * (1 + odds)
        # A cell that is not free shares its cumulative hazard with the last one that is.
        owner = np.maximum.accumulate(np.where(self.is_free, np.arange(1, width + 1), 0), axis=1)
        owner = np.pad(owner, ((0, 0), (1, 0)))
        curvature = sum(
            _at_places(np.take_along_axis(owner, ends, 1), weights, width)[:, 1:]
            for ends in (self.first, self.stop)
        )
        row, cell = np.nonzero(self.is_free)
        is_last = np.r_[row[1:] != row[:-1], True]
        slope = by_gain[row, cell] - np.where(is_last, 0, np.roll(by_gain[row, cell], -1))
        weight = np.maximum(np.asarray(curvature)[row, cell], _LEAST_CURVATURE)
        aim = np.cumsum(gains, axis=1)[row, cell] + slope / weight
        fitted = np.maximum(rising_fit(aim, weight, row), 0)
        found = np.zeros(gains.shape)
        found[row, cell] = fitted - np.where(np.roll(is_last, 1), 0, np.roll(fitted, 1))
        return found

    def climbed(self, gains: Array, aim: Array) -> Array:
        """Move each row towards its aim, by the longest of 1, 1/2, 1/4, ... that does not fall."""
        odds, step = self._odds(gains), aim - gains
        for _ in range(_MOST_HALVINGS):
            # The change is computed as such. A difference of two totals would hide a small one.
            change = row_sum(self.count * np.log1p(-odds * np.expm1(-self._sums(step))))
            change -= np.cumsum(self.survivors * step, axis=1)[:, -1]
            is_possible = ((self._sums(gains + step) > 0) | (self.count == 0)).all(axis=1)
            if (climbs := is_possible & (change >= 0)).all():
                break
            step[~climbs] /= 2
        return np.where(climbs[:, None], gains + step, gains)


@np.errstate(all="ignore")
def turnbull_curves(seen: Intervals, lowest: Real = -np.inf) -> tuple[RampCurves, Mask]:
    """Return the estimate of each row, given survival to its first entry, and which converged.

    `lowest` is the least possible value, from which a first cell that is open below starts.
    """
    cells = _Cells.of(seen)
    width = cells.start.shape[1]
    survivors = _over_ranges(cells.entered, cells.first, seen.count, width)
    # Nobody is known to survive these cells, so all who reach one fail in it. That explains any
    # value that can lie there.
    is_fatal = _over_ranges(cells.entered, cells.first, np.sign(seen.count), width) == 0
    is_fatal &= _over_ranges(cells.first, cells.stop, np.sign(seen.count), width) > 0
    n_fatal = _cumulative(is_fatal)
    is_open = np.take_along_axis(n_fatal, cells.stop, 1) == np.take_along_axis(
        n_fatal, cells.first, 1
    )
    count = np.where(is_open, seen.count, 0)
    is_free = _over_ranges(cells.first, cells.stop, np.sign(count), width) > 0
    likelihood = _Likelihood(cells.first, cells.stop, count, survivors, is_free)
    gains, converged = _maximum(likelihood)
    remaining = np.exp(-np.cumsum(np.where(is_fatal, np.inf, gains), axis=1))
    return _as_curves(cells, remaining, lowest), converged


def _maximum(likelihood: _Likelihood) -> tuple[Array, Mask]:
    is_free = likelihood.is_free
    gains = is_free / np.maximum(is_free.sum(axis=1, keepdims=True), 1)
    rows = np.flatnonzero(is_free.any(axis=1))
    for _ in range(_MOST_ROUNDS):
        if not rows.size:
            break
        own = likelihood[rows]
        found = own.climbed(gains[rows], own.convex_minorant(gains[rows]))
        gains[rows] = found = own.climbed(found, own.cell_by_cell(found))
        rows = rows[~own.is_maximal(found)]
    return gains, ~np.isin(np.arange(len(gains)), rows)


def _as_curves(cells: _Cells, remaining: Array, lowest: Real) -> RampCurves:
    """Draw the curves. The mass of a last cell that is open above is left over at its start."""
    start = np.maximum(cells.start, lowest)
    is_closed = cells.end < np.inf
    outermost = np.fmax.reduce(np.where(is_closed, cells.end, start), axis=1, keepdims=True)
    return RampCurves(
        np.where(is_closed, cells.end, outermost),
        np.minimum.accumulate(np.where(is_closed, remaining, 1), axis=1),
        start=np.where(is_closed, start, outermost),
    )
