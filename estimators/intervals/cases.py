"""Resample the units of a sample, or leave them out one at a time, without any model.

Both change only how often each unit counts. If a sample is fitted by level, each level is a stratum
that keeps its size. A mechanism's sample is resampled by its rows.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from estimators.basics.arrays import Array, batches
from estimators.basics.errors import InputError
from estimators.samples.batches import Objects, Samples
from estimators.samples.counts import MOST_EXPANDED, with_counts

_VALUES_AT_ONCE = 100_000  # A batch holds about so many values. A change would alter the draws.
# A larger stratum is dealt at random into so many groups, which are left out in turn.
_MOST_LEFT_OUT = 1000


@dataclass(frozen=True)
class LeftOut:
    """The jackknife samples of one stratum. Each stands for `weights` alike ones."""

    batches: Iterator[Samples]
    weights: Array


@dataclass(frozen=True)
class Cases:
    """The units of a batch of one sample."""

    sample: Samples
    by: str = ""

    @cached_property
    def _counts(self) -> Array:
        if isinstance(self.sample, Objects):
            return np.ones(n_cases(self.sample), dtype=int)
        counts = self.sample.intervals().count[0]
        if (counts % 1 != 0).any():
            raise InputError("a bootstrap needs whole counts")
        return np.asarray(counts, dtype=int)

    @cached_property
    def _strata(self) -> list[Array]:
        """The columns of each stratum."""
        levels = self.sample.covariates[self.by][0] if self.by else np.zeros(len(self._counts))
        is_present = self._counts > 0
        return [np.flatnonzero(is_present & (levels == x)) for x in np.unique(levels[is_present])]

    def resamples(self, count: int, rng: np.random.Generator) -> Iterator[Samples]:
        """Yield `count` samples that are drawn with replacement, in batches."""
        for part in batches(count, len(self._counts), _VALUES_AT_ONCE):
            counts = np.zeros((len(range(count)[part]), len(self._counts)), dtype=int)
            for columns in self._strata:
                own = self._counts[columns]
                counts[:, columns] = rng.multinomial(own.sum(), own / own.sum(), len(counts))
            yield self._batch(counts, rng)

    def jackknife(self, rng: np.random.Generator) -> Iterator[LeftOut]:
        """Yield for each stratum the samples that lack one of its units."""
        for columns in self._strata:
            weights, groups = self._counts[columns], list(columns[:, None])
            if len(columns) > _MOST_LEFT_OUT:
                if weights.sum() > MOST_EXPANDED:
                    raise InputError(f"bca takes at most {MOST_EXPANDED:,} units")
                units = rng.permutation(np.repeat(columns, weights))
                weights, groups = np.ones(_MOST_LEFT_OUT), np.array_split(units, _MOST_LEFT_OUT)
            yield LeftOut(self._without(groups), weights)

    def _without(self, groups: list[Array]) -> Iterator[Samples]:
        width = len(self._counts)
        for part in batches(len(groups), width, _VALUES_AT_ONCE):
            left_out = np.array([np.bincount(each, minlength=width) for each in groups[part]])
            yield self._batch(self._counts - left_out)

    def _batch(self, counts: Array, rng: np.random.Generator | None = None) -> Samples:
        """Return a sample for each row of counts. A generator shuffles a mechanism's rows."""
        if not isinstance(self.sample, Objects):
            return with_counts(self.sample, counts)
        rows = (np.repeat(np.arange(len(each)), each) for each in counts)
        (table,) = self.sample.items
        items = [_rows_of(table, rng.permutation(each) if rng else each) for each in rows]
        return self.sample.changed(items=items)


def n_cases(sample: Objects) -> int:
    """Return the number of rows in a mechanism's first sample. Raise InputError if it has none."""
    table = sample.items[0]
    columns = tuple(table.values()) if isinstance(table, Mapping) else table
    columns = columns if isinstance(columns, tuple) else (table,)
    lengths = {len(each) if _has_rows(each) else 0 for each in columns}
    if len(lengths) != 1 or 0 in lengths:
        raise InputError(
            f"a bootstrap resamples the rows of a table or an array, and the mechanism "
            f"'{sample.mechanism}' gave a {type(table).__name__} without rows of one length"
        )
    return lengths.pop()


def _has_rows(column: Any) -> bool:
    is_array = isinstance(column, np.ndarray) and column.ndim > 0
    return is_array or isinstance(column, list) or hasattr(column, "iloc")


def _rows_of(table: Any, rows: Array) -> Any:
    """Return these rows of an array, a list, a pandas table, or a dict or tuple of such columns."""
    if isinstance(table, Mapping):
        return {name: _rows_of(column, rows) for name, column in table.items()}
    if isinstance(table, tuple):
        return getattr(type(table), "_make", tuple)(_rows_of(column, rows) for column in table)
    if hasattr(table, "iloc"):
        return table.iloc[rows].reset_index(drop=True)
    return [table[row] for row in rows] if isinstance(table, list) else table[rows]
