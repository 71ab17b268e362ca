"""A weighted sum over some of each sample's observations, such as its failures."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimators.basics.arrays import Array, Mask, Rows
from estimators.families.laws import Variables
from estimators.fitting.standardisation import Standardisation
from estimators.solver.jets import Jet, combination

_MOST_COLUMNS = 4096  # at once, so that one large sample stays in the processor's cache too


@dataclass(frozen=True)
class Terms:
    """Each sample's terms stand at the left of its row. The rest of the row is never summed."""

    function: Callable[..., Jet]  # of the ends, and then the law's variables
    ends: tuple[Array, ...]
    weight: Array
    sizes: Array
    covariates: tuple[Array, ...] = ()  # their coefficients are the last of the variables

    @classmethod
    def gathered(
        cls,
        function: Callable[..., Jet],
        standardise: Standardisation,
        where: Mask,
        weight: Array,
        ends: Sequence[Array],
        covariates: Sequence[Array],
    ) -> "Terms":
        """Equal neighbours, such as the suspensions at the end of a test, become one term."""
        sizes, weight = np.count_nonzero(where, axis=1), weight[where]
        flat = [each[where] for each in (*ends, *covariates)]
        fresh = np.r_[True, np.any([end[1:] != end[:-1] for end in flat], axis=0)]
        if not fresh.all():
            stops = np.cumsum(sizes)
            fresh[(stops - sizes)[sizes > 0]] = True
            sizes = np.diff(np.r_[0, np.cumsum(fresh)][stops], prepend=0)
            weight, flat = np.add.reduceat(weight, np.flatnonzero(fresh)), [x[fresh] for x in flat]
        used = np.arange(sizes.max()) < sizes[:, None]

        def padded(values: Array, filler: Array) -> Array:
            if len(values) == used.size:
                return values.reshape(used.shape)
            whole = np.repeat(filler[:, None], used.shape[1], axis=1)
            whole[used] = values
            return whole

        standardised = tuple(
            standardise(padded(end, standardise.origin)) for end in flat[: len(ends)]
        )
        weight, *columns = (padded(x, np.ones(len(sizes))) for x in (weight, *flat[len(ends) :]))
        return cls(function, standardised, weight, sizes, tuple(columns))

    @property
    def width(self) -> int:
        return int(self.weight.shape[1])

    @cached_property
    def _is_weighted(self) -> bool:
        return bool((self.weight != 1).any())

    def total(self, rows: Rows, at: Variables) -> Array:
        """The parts of a jet."""
        totals = []
        for start in range(0, self.width, _MOST_COLUMNS):
            block = slice(start, start + _MOST_COLUMNS)
            own = at
            if count := len(self.covariates):
                own = (
                    *at[:-count],
                    combination(at[-count:], [x[:, block][rows] for x in self.covariates]),
                )
            parts = self.function(*(end[:, block][rows] for end in self.ends), own).parts
            parts = parts * self.weight[:, block][rows] if self._is_weighted else parts
            sizes = np.minimum(np.maximum(self.sizes[rows] - start, 0), _MOST_COLUMNS)
            totals.append(_leading_sums(parts, sizes))
        return np.asarray(sum(totals[1:], totals[0]))

    def thinned(self, most: Array) -> "Terms":
        """The middle of each of so many runs in a row, with the weight of its whole run.

        Runs are short at both ends, where a few values say much.
        """
        if (self.sizes <= most).all():
            return self
        is_used = np.arange(self.width) < self.sizes[:, None]
        order = np.argsort(np.where(is_used, self.ends[0], np.inf), axis=1, kind="stable")
        sizes = np.minimum(self.sizes, most)
        runs = np.minimum(np.arange(sizes.max() + 1), sizes[:, None])
        share = runs / np.maximum(sizes, 1)[:, None]
        smooth = share**3 * (10 - 15 * share + 6 * share**2)
        edges = runs + np.round((self.sizes - sizes)[:, None] * smooth).astype(int)
        passed = np.pad(np.take_along_axis(self.weight, order, 1).cumsum(axis=1), ((0, 0), (1, 0)))
        weight = np.diff(np.take_along_axis(passed, edges, 1))
        middle = edges[:, :-1] + edges[:, 1:]
        below, above = (
            np.take_along_axis(order, np.clip(x // 2, 0, self.width - 1), 1)
            for x in (middle - 1, middle)
        )
        ends = tuple(
            (np.take_along_axis(x, below, 1) + np.take_along_axis(x, above, 1)) / 2
            for x in self.ends
        )
        return replace(self, ends=ends, weight=weight, sizes=sizes)


def _leading_sums(values: Array, sizes: Array) -> Array:
    """The sum of the first so many values of each row. The row's width changes no bit of it."""
    *layers, count, width = values.shape
    if width == 1:
        return np.where(sizes > 0, values[..., 0], 0)
    cuts = np.repeat(np.arange(count) * width, 2)
    cuts[1::2] += sizes
    flat = values.reshape(*layers, count * width)
    sums = np.add.reduceat(flat, cuts[:-1] if sizes[-1] == width else cuts, axis=-1)
    return np.where(sizes > 0, sums[..., ::2], 0)
