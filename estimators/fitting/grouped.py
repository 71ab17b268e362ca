"""Fit a family to counts in classes, by maximum likelihood or by any other distance.

With class bounds b₀ < … < bₖ, the probability of class i within the table's range is

    Pᵢ = (F(bᵢ) − F(bᵢ₋₁))/(F(bₖ) − F(b₀)).

An estimator minimises a distance between these probabilities and the observed shares fᵢ/n. For
maximum likelihood the distance is −Σ (fᵢ/n)·ln Pᵢ, from the multinomial distribution. Every
distance is searched from a point near the maximum-likelihood estimate.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from estimators.basics.arrays import Array, Mask, Rows, row_sum
from estimators.contract.results import Estimate
from estimators.families import Family
from estimators.families.laws import Law, Variables
from estimators.fitting.criterion import Criterion
from estimators.fitting.existence import common_interval, degenerate
from estimators.fitting.options import SearchOptions
from estimators.fitting.problem import FOR_ESTIMATES, Problem, parameterisation_for
from estimators.fitting.standardisation import DataScale
from estimators.samples.batches import Grouped
from estimators.solver.jets import Jet
from estimators.solver.newton import Minimum

# A distance takes the jet of the log class probabilities ln Pᵢ, and the observed shares fᵢ/n. It
# must be scaled so that its changes are of size 1 or less.
Distance = Callable[[Jet, Array], Jet]

_DOMINANT_SHARE = 0.9  # With a larger share in one class, the usual start is far from the optimum.
_MOST_GUESSES = 8  # Extra starts are made from at most this many of the fullest classes.
_MARGIN = 0.05  # An extra start keeps F away from 0 and 1 by this fraction of its class's share.
_POOR_FIT = 0.1  # With a larger root mean square error, a better minimum may lie far away.
# A rival minimum is sought if a fit to this many neighbouring classes could come within this
# multiple of the distance found. On 3,600 lumpy tables, that misses 10 of the 291 rivals.
_RIVAL_CLASSES, _RIVAL_RATIO = 4, 1.5


def negative_log_likelihood(log_p: Jet, share: Array) -> Jet:
    """Return −Σ (fᵢ/n)·ln Pᵢ, which is minus the multinomial log-likelihood per unit."""
    return log_p.dot(-share)


class GroupedData:
    """A batch of frequency tables, set up for the minimisation of any distance.

    If `needs_support` is true, the fitted support must reach every occupied class.
    """

    def __init__(
        self, samples: Grouped, family: Family, search: SearchOptions, needs_support: bool
    ) -> None:
        n = row_sum(samples.counts.astype(float))
        self.share = samples.counts / n[:, None]
        bounds = family.transform(samples.bounds)
        inner = bounds[1:-1]
        present = self.share > 0
        every = np.ones(len(samples), dtype=bool)
        data_scale = DataScale.around(bounds[:-1], bounds[1:], self.share)
        ends = common_interval(bounds[:-1], bounds[1:], present)
        truncated = np.isfinite(bounds[[0, -1]]).any()
        exact = None if search.fixed else family.exact_law
        parameterisation = parameterisation_for(
            family,
            exact,
            data_scale,
            ends,
            truncated=every & truncated,
            fixed=search.fixed,
            needs_support=needs_support,
        )
        self.bounds = parameterisation.standardise(bounds)
        one_start_suffices = family.has_one_peak or (
            family.is_smooth and family.exact_law is not None
        )
        is_lopsided = self.share.max(axis=1) > _DOMINANT_SHARE
        self.problem = Problem(
            family=family,
            parameterisation=parameterisation,
            search=search,
            units=n,
            known_failures=degenerate(
                np.r_[-np.inf, inner], np.r_[inner, np.inf], present, parameterisation.size
            ),
            optimum_may_be_a_limit=every,
            use_multistart=is_lopsided | (samples.irregular or not one_start_suffices),
        )
        self.start = self.problem.head_start(self.criterion(negative_log_likelihood))

    @classmethod
    def of(
        cls,
        samples: Grouped,
        family: Family,
        search: SearchOptions,
        needs_support: bool = True,
    ) -> "GroupedData":
        """Return the set-up for these samples. It is cached, so their estimators share it."""
        needs_support = needs_support or not family.has_moving_support
        return samples.shared(
            ("table", family.name, needs_support, search),
            lambda: cls(samples, family, search, needs_support),
        )

    def maximum(self) -> Estimate:
        """Return the maximum-likelihood estimates."""
        criterion = self.criterion(negative_log_likelihood)
        return self.problem.maximum(self.problem.solve(criterion, self.start), criterion)

    def nearest(
        self, distance: Distance, in_doubt: Callable[[Minimum], Mask] | None = None
    ) -> Estimate:
        """Return the estimates that minimise a distance.

        A sum of squares can have a minimum that fits some classes well and ignores the rest.
        `in_doubt` picks the rows that are searched again for one, from other starts.
        """
        criterion = self.criterion(distance)
        found = self.problem.solve(
            criterion, self.start, tolerance=FOR_ESTIMATES, guesses=self._guesses, in_doubt=in_doubt
        )
        return self.problem.estimate(found, criterion)

    def criterion(self, distance: Distance, law: Law | None = None) -> Criterion:
        """Return the distance as a function of a law's variables, by default the usual law's."""
        log_classes = (law or self.problem.parameterisation.law).log_classes

        def function(rows: Rows, at: Variables) -> Jet:
            rows = rows if isinstance(rows, np.ndarray) else np.arange(len(self.share))[rows]
            log_p = log_classes(self.bounds.take(rows, axis=0), at)
            return distance(log_p, self.share.take(rows, axis=0))

        return Criterion(function, self.share.shape[1], under=partial(self.criterion, distance))

    def fits_poorly(self, found: Minimum) -> Mask:
        """Tell where a sum of squared errors, with one for each class, is large."""
        return np.asarray(found.value > _POOR_FIT**2 * self.share.shape[1])

    def has_narrow_rival(self, found: Minimum) -> Mask:
        """Tell where a law on a few neighbouring classes could beat the least squares found.

        If all its mass lies on m classes whose shares sum to s, the least it can reach is

            Σ (the other shares)² + (1 − s)²/m.

        The last class counts as a neighbour of the first, since a flat F puts its mass on both.
        """
        classes = self.share.shape[1]
        inside, outside_squares = np.zeros_like(self.share), row_sum(self.share**2)[:, None]
        least = np.full(len(self.share), np.inf)
        for m in range(1, min(_RIVAL_CLASSES, classes - 1) + 1):
            added = np.roll(self.share, m, axis=1)
            inside, outside_squares = inside + added, outside_squares - added**2
            least = np.minimum(least, (outside_squares + (1 - inside) ** 2 / m).min(axis=1))
        gives_estimate = found.converged | self.problem.search.uses_limits
        return np.asarray(gives_estimate & (classes * least < _RIVAL_RATIO * found.value))

    def _guesses(self) -> list[Array]:
        """Return extra starts, each of which matches the empirical F at both bounds of a class.

        The fullest classes come first. A steep F through one full class can beat the fits that
        follow the whole table.
        """
        rows = np.arange(len(self.share))
        cumulative = np.pad(self.share.cumsum(axis=1), ((0, 0), (1, 0)))
        guesses = []
        for index in np.argsort(-self.share, axis=1, kind="stable").T[:_MOST_GUESSES]:
            ends = rows, np.array([index, index + 1])
            margin = _MARGIN * self.share[rows, index]
            levels = np.clip(cumulative[ends], margin, 1 - margin)
            guesses.append(self.problem.parameterisation.through(self.bounds[ends], levels))
        return guesses
