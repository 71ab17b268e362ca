"""Set up the fit of counts in classes, for any distance between shares and probabilities."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from estimators.basics.arrays import Array, Mask, Rows, row_sum
from estimators.contract.results import Estimate
from estimators.families import Family
from estimators.families.laws import Variables
from estimators.fitting.criterion import Criterion
from estimators.fitting.existence import core, degenerate
from estimators.fitting.options import SearchOptions
from estimators.fitting.problem import FOR_ESTIMATES, Problem, parameterisation_for
from estimators.fitting.standardisation import DataScale
from estimators.samples.batches import Grouped
from estimators.solver.jets import Jet
from estimators.solver.newton import Minimum

# Of the jet of ln Pᵢ and the shares fᵢ/n, scaled so that its changes are of size 1 or less.
Distance = Callable[[Jet, Array], Jet]

_DOMINANT = 0.9  # with more in one class, the usual start is far from the optimum
_MOST_GUESSES = 8
_POOR = 0.1  # a fit that misses some class's share by more can have a rival far away
_PROMISING = 1.5  # times a poor fit's distance. A guess that is further off leads to no rival


def negative_log_likelihood(log_p: Jet, share: Array) -> Jet:
    """−Σ fᵢ ln Pᵢ."""
    return log_p.dot(-share)


class GroupedData:
    """A batch of class shares, ready for any objective."""

    def __init__(
        self, samples: Grouped, family: Family, search: SearchOptions, needs_support: bool
    ) -> None:
        n = row_sum(samples.counts.astype(float))
        self.share, bounds = samples.counts / n[:, None], family.transform(samples.bounds)
        every, inner, present = np.ones(len(samples), dtype=bool), bounds[1:-1], self.share > 0
        data_scale = DataScale.around(bounds[:-1], bounds[1:], self.share)
        ends, truncated = core(bounds[:-1], bounds[1:], present), np.isfinite(bounds[[0, -1]]).any()
        exact = None if search.fixed else family.exact_law
        parameterisation = parameterisation_for(
            family, exact, data_scale, ends, every & truncated, search.fixed, needs_support
        )
        self.bounds = parameterisation.standardise(bounds)
        is_familiar = family.has_one_peak or (family.is_smooth and family.exact_law is not None)
        is_lopsided = self.share.max(axis=1) > _DOMINANT
        self.problem = Problem(
            family=family,
            parameterisation=parameterisation,
            search=search,
            units=n,
            known_failures=degenerate(
                np.r_[-np.inf, inner], np.r_[inner, np.inf], present, parameterisation.size
            ),
            optimum_may_be_a_limit=every,
            use_multistart=is_lopsided | (samples.irregular or not is_familiar),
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
        """The estimators of one batch share it."""
        needs_support = needs_support or not family.has_moving_support
        return samples.shared(
            ("table", family.name, needs_support, search),
            lambda: cls(samples, family, search, needs_support),
        )

    def maximum(self) -> Estimate:
        criterion = self.criterion(negative_log_likelihood)
        return self.problem.maximum(self.problem.solve(criterion, self.start), criterion)

    def nearest(self, distance: Distance, may_ignore_classes: bool) -> Estimate:
        """Minimise a distance. A sum of squares `may_ignore_classes`, and fit the others well."""
        criterion = self.criterion(distance)
        in_doubt = partial(self._has_rival, criterion) if may_ignore_classes else None
        found = self.problem.solve(criterion, self.start, FOR_ESTIMATES, self._guesses, in_doubt)
        return self.problem.estimate(found, criterion)

    def criterion(self, distance: Distance) -> Criterion:
        def function(rows: Rows, at: Variables) -> Jet:
            rows = rows if isinstance(rows, np.ndarray) else np.arange(len(self.share))[rows]
            log_p = self.problem.parameterisation.law.log_classes(
                self.bounds.take(rows, axis=0), at
            )
            return distance(log_p, self.share.take(rows, axis=0))

        return Criterion(function, self.share.shape[1])

    def _has_rival(self, criterion: Criterion, found: Minimum) -> Mask:
        """Tell where a sum of squares is large, and a guess does nearly as well."""
        has_rival: Mask = found.value > _POOR**2 * self.share.shape[1]
        if (rows := np.flatnonzero(has_rival)).size:
            guesses = np.stack(self._guesses[:2], axis=1)[..., rows]
            values = self.problem.parameterisation.values(criterion, rows, guesses)
            has_rival[rows] = ~(values > _PROMISING * found.value[rows]).all(axis=0)
        return has_rival

    @cached_property
    def _guesses(self) -> list[Array]:
        """A steep F through one full class can beat the fits that follow the whole table."""
        rows, below = (
            np.arange(len(self.share)),
            np.pad(self.share.cumsum(axis=1), ((0, 0), (1, 0))),
        )
        guesses = []
        for index in np.argsort(-self.share, axis=1, kind="stable").T[:_MOST_GUESSES]:
            ends = rows, np.array([index, index + 1])
            margin = 0.05 * self.share[rows, index]  # keeps F within (0, 1)
            levels = np.clip(below[ends], margin, 1 - margin)
            guesses.append(self.problem.parameterisation.through(self.bounds[ends], levels))
        return guesses
