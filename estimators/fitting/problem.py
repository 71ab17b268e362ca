"""Minimise any objective over any family, and report the result in the family's parameters.

Newton's method finds one local optimum. Where there can be others, it is run from several starts
and the best is kept. An optimum counts only if the objective really curves upwards around it: a
level direction means that the optimum is a limit, and rounding or a kink can fake a curvature.

A search has `converged` if it ends at an optimum, has `escaped` if it runs off to a limit, and is
`settled` in either case. Its `gain` is the decrease that one more step predicts, and its `size` is
the magnitude of the objective, against which such decreases are judged.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from estimators.basics.arrays import Array, Mask, Pair
from estimators.contract.results import (
    NOT_CONVERGED,
    Estimate,
    Failure,
    Failures,
    failed_rows,
    spread_failures,
)
from estimators.families import Family
from estimators.families.laws import ExactLaw
from estimators.fitting.boundary import NOT_IDENTIFIED, is_identified, named_limits, path_to_limit
from estimators.fitting.criterion import Criterion
from estimators.fitting.existence import ALL_EARLY, NO_FAILURES, NO_TREND, NOWHERE_FINITE
from estimators.fitting.numerical import NumericalParameterisation
from estimators.fitting.options import SearchOptions
from estimators.fitting.parameterisation import ExactParameterisation, Parameterisation
from estimators.fitting.standardisation import DataScale
from estimators.fitting.verification import is_far, is_level, verify
from estimators.solver.held import minimise_held
from estimators.solver.iteration import put, take
from estimators.solver.newton import Minimum, minimise
from estimators.solver.quadratic import on_rows
from estimators.solver.step import CLEAR_GAIN

FOR_ESTIMATES = 1e-4  # The last step may be this long, where no standard errors are needed.
_MOST_SEARCHED = 5_000  # With more values, the best peak is sought on a thinned sample.
# In a distance fit an end of the support may cut into the data, to this many spreads of its centre.
_INSIDE = 0.5
_SAME_POINT = 0.01  # Two searches that end closer than this have found the same optimum.

# These four are differences in log-likelihood.
# A level point is a peak if the fit is this much worse one unit to either side. With less, the
# standard error of a parameter's logarithm would be over 140.
_CLEAR_RISE = 1e-5
_UNSETTLED_LEAD = 1e-3  # A search that gave up must beat an optimum by this much.
_STEEP = 0.2  # A search that gives up while a step still promises this much is climbing a spike.
_RIVAL = 1.0  # A search that will fall short of a known peak by more is given up.


class _Rank(IntEnum):
    """What a search has found, from the best outcome to the worst."""

    OPTIMUM = 0
    LIMIT = 1  # This ranks below an optimum only if the problem `prefers_interior`.
    UNBOUNDED = 2
    ROUNDING = 3  # The family's formulas have lost their digits there.
    NOTHING = 4


def parameterisation_for(
    family: Family,
    exact: ExactLaw | None,
    data_scale: DataScale,
    ends: Pair,
    truncated: Mask,
    fixed: dict[str, float],
    needs_support: bool,
) -> Parameterisation:
    """Choose the solver's coordinates: exact ones if there is an `exact` law, or else numerical.

    `ends` are the latest start and the earliest end of the observations. A likelihood
    `needs_support` for all of them, while a distance allows F = 0 at a few.
    """
    if exact:
        return ExactParameterisation(exact, data_scale, truncated)
    # The support must start below the earliest end, and finish above the latest start.
    high, low = ends
    if not needs_support:
        low = np.maximum(low, data_scale.centre - _INSIDE * data_scale.spread)
        high = np.minimum(high, data_scale.centre + _INSIDE * data_scale.spread)
    return NumericalParameterisation(family, data_scale, (low, high), fixed)


@dataclass(frozen=True)
class Peak:
    """A likelihood around its maximum. Its logarithm is −`units` times the criterion."""

    parameterisation: Parameterisation
    criterion: Criterion
    point: Array
    units: Array
    family: Family | None = None  # It is set where the family was chosen from several.


@dataclass(frozen=True, kw_only=True)
class Problem:
    """An estimation problem for one batch of samples, which any criterion can be put to."""

    family: Family
    parameterisation: Parameterisation
    search: SearchOptions
    units: Array  # each sample's size, such that objective × units is the total
    known_failures: Failures  # the rows whose data show that they have no estimate
    optimum_may_be_a_limit: Mask  # the rows where the best fit may lie at infinity
    use_multistart: Mask  # the rows that can have several optima
    prefers_interior: bool = False  # a local optimum counts, even where a limit is better

    @property
    def _hopeless(self) -> Failures:
        """The known failures, less those for which `at_limit: use` can find a unique limit."""
        if not self.search.uses_limits:
            return self.known_failures
        limits = [NO_TREND]
        if self.parameterisation.size == 1:
            limits += [NO_FAILURES, ALL_EARLY]
        return {each: rows for each, rows in self.known_failures.items() if each not in limits}

    def head_start(self, criterion: Criterion) -> Array:
        """Return a point near the optimum, as a start for any similar criterion.

        In a regular problem, two Newton steps come near enough.
        """
        objective, rows = self.parameterisation.objective(criterion), np.arange(len(self.units))
        start = self.parameterisation.first_start(criterion, rows)
        never = np.zeros(len(rows), dtype=bool)
        point = minimise(objective, start, tolerance=0, may_escape=never, limit=2).point
        if (rows := rows[self.use_multistart]).size:
            found = self._descend(criterion, rows, point[:, rows], FOR_ESTIMATES)
            point[:, rows[found.converged]] = found.point[:, found.converged]
        return point

    def solve(
        self,
        criterion: Criterion,
        start: Array | None = None,
        tolerance: float | None = None,
        guesses: Callable[[], Sequence[Array]] = tuple,
        in_doubt: Callable[[Minimum], Mask] | None = None,
    ) -> Minimum:
        """Minimise a criterion from `start` or the usual one, and from others where in doubt.

        `guesses` gives further starts that the data suggest, with NaN where a row has none.
        `in_doubt` picks further rows to search again, given what the first search found.
        """
        parameterisation, n_rows = self.parameterisation, len(self.units)
        found = Minimum.unknown(parameterisation.size, n_rows)
        rows = np.flatnonzero(~failed_rows(self._hopeless, n_rows))
        if not rows.size:
            return found
        first = self._first_start(criterion, rows) if start is None else start[:, rows]
        if self.search.start is not None:
            first = parameterisation.point_of(self.family, self.search.start, first, rows)
        put(found, rows, self._descend(criterion, rows, first, tolerance))
        if self.search.start is not None:
            return self._past_level_points(criterion, found)

        is_doubtful = self.use_multistart | ~found.settled | (found.escaped & self.prefers_interior)
        if in_doubt:
            is_doubtful |= in_doubt(found)
        may_have_overshot = found.escaped & parameterisation.may_overshoot
        if (rows := rows[(is_doubtful | may_have_overshot)[rows]]).size:
            # A search that may only have overshot needs no more than the plainest other start.
            plainest, *rest = parameterisation.other_starts(criterion, rows)
            rest = [*(guess[:, rows] for guess in guesses()), *rest]
            starts = [plainest, *(np.where(is_doubtful[rows], each, np.nan) for each in rest)]
            self._search_again(criterion, found, rows, starts=starts, tolerance=tolerance)
        return self._past_level_points(criterion, found)

    def _first_start(self, criterion: Criterion, rows: Array) -> Array:
        if self.search.drawn_from is None:
            return self.parameterisation.first_start(criterion, rows)
        return self.parameterisation.start_near(self.search.drawn_from, criterion, rows)

    def first_optimum_and_rivals(self, criterion: Criterion) -> tuple[Minimum, Mask]:
        """Search from the first start. Tell also where another start beats it, or ends apart."""
        parameterisation, rows = self.parameterisation, np.arange(len(self.units))
        first = self._descend(criterion, rows, parameterisation.first_start(criterion, rows), None)
        starts = parameterisation.other_starts(criterion, rows)
        owners = np.tile(rows, len(starts))
        known, other = (
            take(first, owners),
            self._descend(criterion, owners, np.hstack(starts), None),
        )
        is_apart = np.abs(other.point - known.point).max(axis=0) > _SAME_POINT
        is_rival = known.converged & is_apart & (other.converged | (other.value < known.value))
        is_rival &= parameterisation.is_accurate(other.point, owners)
        return first, np.asarray(is_rival.reshape(len(starts), -1).any(axis=0))

    def _search_again(
        self,
        criterion: Criterion,
        found: Minimum,
        rows: Array,
        *,
        starts: Sequence[Array],
        tolerance: float | None,
    ) -> None:
        """Search from all these starts as one batch, and keep each row's best in `found`."""
        stacked = np.hstack(starts)
        usable = np.flatnonzero(np.isfinite(stacked).all(axis=0))
        start_number, owner = usable // len(rows), rows[usable % len(rows)]
        to_beat = np.where(found.converged, found.value + _RIVAL / self.units, np.inf)[owner]
        others = self._descend(criterion, owner, stacked[:, usable], tolerance, to_beat=to_beat)
        for number in np.unique(start_number):
            own = np.flatnonzero(start_number == number)
            self._keep_the_better(found, owner[own], take(others, own))

    def solve_large(
        self, criterion: Criterion, in_doubt: Callable[[Minimum], Mask] | None = None
    ) -> Minimum:
        """Minimise a criterion as `solve` does, but compare the starts on a thinned sample."""
        may_be_limit = self.optimum_may_be_a_limit
        if criterion.thinned is None or criterion.width <= _MOST_SEARCHED or not may_be_limit.any():
            return self.solve(criterion, in_doubt=in_doubt)
        rough = replace(self, use_multistart=may_be_limit).solve(criterion.thinned(_MOST_SEARCHED))
        usual = self.parameterisation.first_start(criterion, np.arange(len(may_be_limit)))
        once = replace(self, use_multistart=np.zeros_like(may_be_limit))
        return once.solve(criterion, np.where(rough.settled & may_be_limit, rough.point, usual))

    def _descend(
        self,
        criterion: Criterion,
        rows: Array,
        start: Array,
        tolerance: float | None,
        *,
        to_beat: Array | None = None,
    ) -> Minimum:
        """Search from one start. Without a `tolerance`, the curvature is needed as well."""
        parameterisation = self.parameterisation
        objective = parameterisation.objective(criterion)
        may_escape = (self.optimum_may_be_a_limit | self.search.uses_limits)[rows]
        found = minimise(
            on_rows(objective, rows),
            start,
            tolerance=tolerance or parameterisation.tolerance,
            may_escape=may_escape,
            coordinate_range=parameterisation.coordinate_range,
            to_beat=to_beat,
        )
        verify(
            criterion,
            parameterisation,
            found,
            rows,
            may_escape=may_escape,
            needs_curvature=tolerance is None,
        )
        return found

    def _past_level_points(self, criterion: Criterion, found: Minimum) -> Minimum:
        """Look to both sides of each level point. The skew normal has one at a = 0.

        If one side is better, the search goes on from there. If both are worse, the point is a
        peak after all. If its top is nearly flat, the second difference serves as its curvature.
        """
        if not self.parameterisation.may_fake_a_peak:
            return found
        is_still = found.gain < CLEAR_GAIN * found.size
        rows = np.flatnonzero(found.escaped & is_level(found) & is_still & ~is_far(found))
        if not rows.size:
            return found
        objective, twice = self.parameterisation.objective(criterion), np.tile(rows, 2)
        along = found.directions[-1][:, twice] * np.repeat([-1, 1], len(rows))
        beside = minimise_held(
            on_rows(objective, twice),
            found.point[:, twice] + along,
            along[None],
            tolerance=FOR_ESTIMATES,
            limit=30,
        )
        values = self.parameterisation.values(criterion, twice, beside[:, None])[0]
        is_accurate = self.parameterisation.is_accurate(beside, twice)
        rises = np.where(is_accurate, values - found.value[twice], 0).reshape(2, -1)
        clear_rise = _CLEAR_RISE / self.units[rows]
        for side, is_lower in zip(np.split(beside, 2, axis=1), rises < -clear_rise, strict=True):
            if is_lower.any():
                further = self._descend(criterion, rows[is_lower], side[:, is_lower], None)
                self._keep_the_better(found, rows[is_lower], further)
        is_peak = np.isfinite(rises).all(axis=0) & (rises.min(axis=0) > clear_rise)
        peaks = rows[is_peak]
        found.converged[peaks], found.escaped[peaks] = True, False
        at_top, across = found.curvature[-1, peaks], rises.sum(axis=0)[is_peak]
        found.curvature[-1, peaks] = np.where(at_top > across / 10, at_top, across)
        return found

    def _keep_the_better(self, found: Minimum, rows: Array, other: Minimum) -> None:
        """Take over what another search of some rows found, where that is better."""
        known = take(found, rows)
        new_rank, new_value = self._standing(other, rows)
        old_rank, old_value = self._standing(known, rows)
        is_lower = new_value < old_value - CLEAR_GAIN * known.size
        better = np.flatnonzero((new_rank < old_rank) | ((new_rank == old_rank) & is_lower))
        put(found, rows[better], take(other, better))

    def _standing(self, found: Minimum, rows: Array) -> tuple[Array, Array]:
        """Return a rank and a value for each search. The rank decides first, and lower is better.

        A likelihood that grows without bound does so at a useless fit, so any optimum beats that.
        """
        rank = np.where(self.prefers_interior & ~found.converged, _Rank.LIMIT, _Rank.OPTIMUM)
        rank[self._is_unbounded(found, rows)] = _Rank.UNBOUNDED
        # On the way to a limit, rounding can make a formula give any value at all.
        if (far := np.flatnonzero(found.escaped | is_far(found))).size:
            is_accurate = self.parameterisation.is_accurate(found.point[:, far], rows[far])
            rank[far[~is_accurate]] = _Rank.ROUNDING
        rank[~np.isfinite(found.value + found.gain)] = _Rank.NOTHING
        return rank, found.value + np.where(found.settled, 0, _UNSETTLED_LEAD / self.units[rows])

    def _is_unbounded(self, found: Minimum, rows: Array) -> Mask:
        """Tell which searches were climbing a likelihood that grows without bound."""
        is_steep = ~found.converged & (found.gain * self.units[rows] > _STEEP)
        if self.prefers_interior or self.family.has_moving_support:
            return is_steep
        # A family with a coordinate range is built in, and is known to be bounded.
        if self.parameterisation.may_fake_a_peak and self.parameterisation.coordinate_range is None:
            return is_steep & found.escaped
        return np.zeros_like(is_steep)

    def maximum(self, found: Minimum, criterion: Criterion) -> Estimate:
        """Report the searches of a likelihood, with the covariance of the estimates.

        The observed information is `units` times the criterion's Hessian.
        """
        root = self.parameterisation.slopes(found.point, found.axes) / np.sqrt(
            found.curvature * self.units
        )
        peak = Peak(self.parameterisation, criterion, found.point, self.units)
        root = np.where(found.converged, root, np.nan)
        return replace(
            self.estimate(found, criterion),
            root=root,
            peaks=[(slice(0, len(self.units)), lambda: peak)],
        )

    def estimate(self, found: Minimum, criterion: Criterion) -> Estimate:
        """Report the searches as parameters, with the reason wherever there is no estimate."""
        n_rows, failures = len(self.units), dict[Failure, Mask](self._hopeless)
        is_known = failed_rows(self.known_failures, n_rows)  # underflow can fake a minimum there
        found = found._replace(
            converged=found.converged & ~is_known, escaped=found.escaped | is_known
        )
        parameters = self.parameterisation.parameters(found.point)
        is_unbounded = self._is_unbounded(found, np.arange(n_rows))
        rows = np.flatnonzero((found.escaped | is_unbounded) & ~failed_rows(failures, n_rows))
        path = None
        if self.search.uses_limits and (bounded := rows[~is_unbounded[rows]]).size:
            valleys = criterion, self.parameterisation, take(found, bounded), bounded
            steps, levels_off = path_to_limit(*valleys)
            is_unique = is_identified(*valleys)
            is_used = levels_off & is_unique
            path = np.full((*steps.shape[:2], n_rows), np.nan)
            path[..., bounded[is_used]] = steps[..., is_used]
            failures |= spread_failures({NOT_IDENTIFIED: levels_off & ~is_unique}, bounded, n_rows)
            rows = np.setdiff1d(rows, bounded[levels_off])
        if rows.size:
            named = named_limits(
                self.family, self.parameterisation, take(found, rows), rows, is_unbounded[rows]
            )
            failures |= spread_failures(named, rows, n_rows)
        failures |= {NOWHERE_FINITE: np.isinf(found.value), NOT_CONVERGED: ~found.settled}
        return Estimate.of(self.family, parameters, failures).with_limits(self.family, path)
