"""A weighted sum of one kind of log-likelihood term, such as the log densities of the failures.

The samples of a batch have different numbers of such terms. They are packed into rectangular
arrays, and summed so that a sample's result does not depend on the rest of the batch.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimators.basics.arrays import Array, Mask, Rows
from estimators.families.laws import Law, Variables
from estimators.fitting.standardisation import Standardisation
from estimators.solver.jets import combination

_MOST_COLUMNS = 4096  # Summing this many at a time keeps even one large sample in the cache.


@dataclass(frozen=True)
class Terms:
    """The sum Σ weight·function(ends, variables) for each sample.

    Each sample's terms are at the left of its row. The rest is padding, and is never summed.
    """

    function: str  # The name of a law's method. It takes the ends, and then the law's variables.
    ends: tuple[Array, ...]  # One or two standardised ends, each of shape (row, term).
    weight: Array  # (row, term)
    sizes: Array  # The number of terms in each row.
    covariates: tuple[Array, ...] = ()  # Their coefficients are the last of the variables.

    @classmethod
    def gathered(
        cls,
        function: str,
        standardise: Standardisation,
        where: Mask,
        weight: Array,
        ends: Sequence[Array],
        covariates: Sequence[Array],
    ) -> "Terms":
        """Collect the observations that `where` selects, and standardise their ends.

        A run of equal neighbours, such as the suspensions at the end of a test, becomes one term
        with their total weight.
        """
        sizes = np.count_nonzero(where, axis=1)
        weight = weight[where]
        flat = [each[where] for each in (*ends, *covariates)]
        starts_run = np.r_[True, np.any([end[1:] != end[:-1] for end in flat], axis=0)]
        if not starts_run.all():
            stops = np.cumsum(sizes)
            starts_run[(stops - sizes)[sizes > 0]] = True  # No run continues into the next row.
            sizes = np.diff(np.r_[0, np.cumsum(starts_run)][stops], prepend=0)
            weight = np.add.reduceat(weight, np.flatnonzero(starts_run))
            flat = [x[starts_run] for x in flat]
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

    def total(self, law: Law, rows: Rows, at: Variables) -> Array:
        """Return the sum for each of the rows, as the `parts` of a jet."""
        totals, function = [], getattr(law, self.function)
        for start in range(0, self.width, _MOST_COLUMNS):
            block = slice(start, start + _MOST_COLUMNS)
            variables = at
            if count := len(self.covariates):  # The law takes x·β in place of the coefficients.
                predictor = combination(at[-count:], [x[:, block][rows] for x in self.covariates])
                variables = (*at[:-count], predictor)
            parts = function(*(end[:, block][rows] for end in self.ends), variables).parts
            if self._is_weighted:
                parts = parts * self.weight[:, block][rows]
            sizes = np.minimum(np.maximum(self.sizes[rows] - start, 0), _MOST_COLUMNS)
            totals.append(_leading_sums(parts, sizes))
        return np.asarray(sum(totals[1:], totals[0]))

    def thinned(self, most: Array) -> "Terms":
        """Return an approximation that has at most `most` terms in each row.

        The terms are sorted and divided into runs. Each run is replaced by its middle term, or by
        the mean of its middle two, with the weight of the whole run. Runs are short in both tails,
        where single values carry much information. Covariates are not supported.
        """
        if (self.sizes <= most).all():
            return self
        is_used = np.arange(self.width) < self.sizes[:, None]
        order = np.argsort(np.where(is_used, self.ends[0], np.inf), axis=1, kind="stable")
        sizes = np.minimum(self.sizes, most)
        runs = np.minimum(np.arange(sizes.max() + 1), sizes[:, None])
        share = runs / np.maximum(sizes, 1)[:, None]
        # Each run has one term, and the rest are dealt out along a smooth step that is level at
        # both ends.
        smooth = share**3 * (10 - 15 * share + 6 * share**2)
        edges = runs + np.round((self.sizes - sizes)[:, None] * smooth).astype(int)
        sorted_weight = np.take_along_axis(self.weight, order, 1)
        cumulative = np.pad(sorted_weight.cumsum(axis=1), ((0, 0), (1, 0)))
        weight = np.diff(np.take_along_axis(cumulative, edges, 1))
        twice_middle = edges[:, :-1] + edges[:, 1:]
        below, above = (
            np.take_along_axis(order, np.clip(x // 2, 0, self.width - 1), 1)
            for x in (twice_middle - 1, twice_middle)
        )
        ends = tuple(
            (np.take_along_axis(x, below, 1) + np.take_along_axis(x, above, 1)) / 2
            for x in self.ends
        )
        return replace(self, ends=ends, weight=weight, sizes=sizes)


def _leading_sums(values: Array, sizes: Array) -> Array:
    """Return the sum of the first `sizes` values of each row.

    The amount of padding after those values does not affect the rounding.
    """
    *layers, count, width = values.shape
    if width == 1:
        return np.where(sizes > 0, values[..., 0], 0)
    # The cuts alternate between the start of a row and the start of its padding.
    cuts = np.repeat(np.arange(count) * width, 2)
    cuts[1::2] += sizes
    flat = values.reshape(*layers, count * width)
    sums = np.add.reduceat(flat, cuts[:-1] if sizes[-1] == width else cuts, axis=-1)
    return np.where(sizes > 0, sums[..., ::2], 0)
