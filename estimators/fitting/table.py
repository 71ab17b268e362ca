"""Set up the fit of counts in classes, for any distance between shares and probabilities."""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from estimators.basics.arrays import Array, Rows, row_sum
from estimators.contract.results import Estimate
from estimators.families import Family
from estimators.families.laws import At
from estimators.families.location_scale import LocationScaleLaw
from estimators.fitting.existence import core, degenerate
from estimators.fitting.formula import Formula
from estimators.fitting.frame import Frame
from estimators.fitting.problem import FOR_ESTIMATES, Problem, chart_for
from estimators.samples.batches import Grouped
from estimators.solver.jets import Jet

# Of the jet of ln Pᵢ and the shares fᵢ/n, scaled so that its changes are of size 1 or less.
Distance = Callable[[Jet, Array], Jet]

_DOMINANT = 0.9  # with more in one class, the usual start is far from the optimum
_LUMPY = 0.7  # with more in one class, a leap to a limit can pass a better minimum
_MOST_GUESSES = 8
_MOST_KEPT = 100_000  # classes, which as jets are a few megabytes


def negative_log_likelihood(log_p: Jet, share: Array) -> Jet:
    """−Σ fᵢ ln Pᵢ."""
    return log_p.dot(-share)


class Table:
    """A batch of class shares, ready for any objective."""

    def __init__(
        self, samples: Grouped, family: Family, fixed: Mapping[str, float], needs_support: bool
    ) -> None:
        self.n = row_sum(samples.counts.astype(float))
        self.share, bounds = samples.counts / self.n[:, None], family.transform(samples.bounds)
        every, inner, present = np.ones(len(samples), dtype=bool), bounds[1:-1], self.share > 0
        frame = Frame.around(bounds[:-1], bounds[1:], self.share)
        ends, truncated = core(bounds[:-1], bounds[1:], present), np.isfinite(bounds[[0, -1]]).any()
        exact = None if fixed else family.exact_law
        chart = chart_for(family, exact, frame, ends, every & truncated, fixed, needs_support)
        self.bounds = chart.ruler(bounds)
        fullest = self.share.max(axis=1)
        several_peaks = samples.irregular | (fullest > _DOMINANT)
        # In a bounded window, a location-scale family tends to its limits along the chart's axes.
        may_leap = isinstance(exact, LocationScaleLaw) and np.isfinite(bounds).all()
        self.problem = Problem(
            family,
            chart,
            degenerate(np.r_[-np.inf, inner], np.r_[inner, np.inf], present, chart.size),
            may_escape=every,
            several_peaks=several_peaks,
            may_leap=~several_peaks & (fullest < _LUMPY) if may_leap else None,
        )
        self._kept, self._rows_to_keep = dict[bytes, Jet](), 0
        self.start = self.problem.head_start(self.formula(negative_log_likelihood))
        self._rows_to_keep = min(len(samples), _MOST_KEPT // samples.width)

    @classmethod
    def of(
        cls,
        samples: Grouped,
        family: Family,
        fixed: Mapping[str, float] | None,
        as_truncated: bool,
        needs_support: bool = True,
    ) -> "Table":
        """The estimators of one batch share it."""
        needs_support, held = needs_support or not family.has_moving_support, fixed or {}
        return samples.shared(
            ("table", family.name, as_truncated, needs_support, *held.items()),
            lambda: cls(
                samples.as_truncated() if as_truncated else samples, family, held, needs_support
            ),
        )

    def maximum(self) -> Estimate:
        formula = self.formula(negative_log_likelihood)
        return self.problem.maximum(self.problem.solve(formula, self.start), formula, self.n)

    def nearest(self, distance: Distance) -> Estimate:
        found = self.problem.solve(self.formula(distance), self.start, FOR_ESTIMATES, self._guesses)
        return self.problem.estimate(found)

    def formula(self, distance: Distance) -> Formula:
        def function(rows: Rows, at: At) -> Jet:
            rows = rows if isinstance(rows, np.ndarray) else np.arange(len(self.n))[rows]
            return distance(self._log_classes(rows, at), self.share.take(rows, axis=0))

        return Formula(function, self.share.shape[1])

    def _log_classes(self, rows: Array, at: At) -> Jet:
        """Every search sets out from `start`, so the first one's values there are kept."""
        key = b"".join(each.tobytes() for each in (rows, *at))
        if key in self._kept:
            return self._kept[key]
        log_p = self.problem.chart.law.log_classes(self.bounds.take(rows, axis=0), at)
        if self._rows_to_keep > 0:
            self._kept[key] = log_p
            self._rows_to_keep -= log_p.value.shape[-2]
        return log_p

    @cached_property
    def _guesses(self) -> list[Array]:
        """A steep F through one full class can beat the fits that follow the whole table."""
        problem, rows = self.problem, np.arange(len(self.share))
        if not problem.several_peaks.any():
            return []
        below = np.pad(self.share.cumsum(axis=1), ((0, 0), (1, 0)))
        guesses = []
        for index in np.argsort(-self.share, axis=1, kind="stable").T[:_MOST_GUESSES]:
            ends = rows, np.array([index, index + 1])
            margin = 0.05 * self.share[rows, index]  # keeps F within (0, 1)
            guess = problem.chart.through(
                self.bounds[ends], np.clip(below[ends], margin, 1 - margin)
            )
            guesses.append(np.where(problem.several_peaks, guess, np.nan))
        return guesses
