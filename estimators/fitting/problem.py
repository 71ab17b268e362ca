"""Minimise any objective over any family, and report the result in the family's parameters.

Newton's method finds one local optimum. Where there can be others, it is run from several starts
and the best is kept. An optimum counts only if the objective really curves upwards around it: a
level direction means that the optimum is a limit, and rounding or a kink can fake a curvature.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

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
from estimators.fitting.boundary import named_limits, path_to_limit
from estimators.fitting.criterion import Criterion
from estimators.fitting.existence import ALL_EARLY, NO_FAILURES, NO_TREND, NOWHERE_FINITE
from estimators.fitting.numerical import NumericalParameterisation
from estimators.fitting.options import SearchOptions
from estimators.fitting.parameterisation import ExactParameterisation, Parameterisation
from estimators.fitting.standardisation import DataScale
from estimators.solver.held import minimise_held
from estimators.solver.iteration import take
from estimators.solver.newton import Minimum, minimise
from estimators.solver.step import CLEAR_GAIN

FOR_ESTIMATES = 1e-4  # the last step, where no standard errors are wanted
_MOST_SEARCHED = 5_000  # values. Beyond that, the search for the best peak is on a thinned sample
_INSIDE = 0.5  # spreads short of the centre, up to which a threshold may pass observations

_LEVEL = 3e-6  # of the objective's size. Rounding on a plateau can fake a curvature this large
# In log-likelihood, one unit to the side of a level peak. With less, the standard error of a
# parameter's logarithm would be over 140.
_CLEAR_RISE = 1e-5
_STALLED = 1e-2  # of its size. The way to a limit is far more level than this
_RIVAL = 1.0  # in log-likelihood. A search that will fall short of a peak by more is given up
_PROBE = 0.03  # of the objective's own width, at which a curvature is put to the test
_LONGEST_PROBE = 0.1
# A search that gives up while a step still promises so much log-likelihood is climbing a spike.
_STEEP = 0.2
_FAR = 6.0  # from the origin. Formulas that break down do so further out than this
_UNSETTLED_LEAD = 1e-3  # in log-likelihood, by which a search that gave up must beat an optimum


def parameterisation_for(
    family: Family,
    exact: ExactLaw | None,
    data_scale: DataScale,
    core: Pair,
    truncated: Mask,
    fixed: dict[str, float],
    needs_support: bool,
) -> Parameterisation:
    """`core` is the latest start and the earliest end of the observations.

    A likelihood `needs_support` for all of them, while a distance allows F = 0 at a few.
    """
    if exact:
        return ExactParameterisation(exact, data_scale, truncated)
    high, low = core
    if not needs_support:
        low = np.maximum(low, data_scale.centre - _INSIDE * data_scale.spread)
        high = np.minimum(high, data_scale.centre + _INSIDE * data_scale.spread)
    return NumericalParameterisation(family, data_scale, (low, high), fixed)


@dataclass(frozen=True)
class Peak:
    """A likelihood around its maximum. Its logarithm is −`units` times the formula."""

    parameterisation: Parameterisation
    criterion: Criterion
    point: Array
    units: Array


@dataclass(frozen=True, kw_only=True)
class Problem:
    """What the objectives of one batch have in common."""

    family: Family
    parameterisation: Parameterisation
    search: SearchOptions
    units: Array  # an objective is a mean over so many units of each sample
    known_failures: Failures  # the rows whose data show that they have no estimate
    optimum_may_be_a_limit: Mask
    use_multistart: Mask
    prefers_interior: bool = False  # a local optimum counts, even where a limit is better

    @property
    def _hopeless(self) -> Failures:
        """The known failures, less those whose limit is wanted and is determined by the data."""
        if not self.search.uses_limits:
            return self.known_failures
        limits = (
            (NO_TREND, NO_FAILURES, ALL_EARLY) if self.parameterisation.size == 1 else (NO_TREND,)
        )
        return {each: rows for each, rows in self.known_failures.items() if each not in limits}

    def head_start(self, criterion: Criterion) -> Array:
        """A point near the optimum of any similar objective. Two steps do, in a regular problem."""
        objective, rows = self.parameterisation.objective(criterion), np.arange(len(self.units))
        start, never = (
            self.parameterisation.first_start(criterion, rows),
            np.zeros(len(rows), dtype=bool),
        )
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
        guesses: Sequence[Array] = (),
        in_doubt: Callable[[Minimum], Mask] | None = None,
    ) -> Minimum:
        """Search from `start`, or the likeliest one. Where that is not enough, from the others.

        `guesses` are further starts that the data suggest, with NaN where a row has none.
        `in_doubt` picks further rows to search again, given what the first search found.
        """
        parameterisation, size = self.parameterisation, len(self.units)
        found = Minimum.unknown(parameterisation.size, size)
        rows = np.flatnonzero(~failed_rows(self._hopeless, size))
        if not rows.size:
            return found
        first = parameterisation.first_start(criterion, rows) if start is None else start[:, rows]
        if self.search.start is not None:
            first = parameterisation.point_of(self.family, self.search.start, first, rows)
        for whole, part in zip(
            found, self._descend(criterion, rows, first, tolerance), strict=True
        ):
            whole[..., rows] = part
        if self.search.start is not None:
            return self._past_level_points(criterion, found)

        doubtful = self.use_multistart | ~found.settled | (found.escaped & self.prefers_interior)
        if in_doubt:
            doubtful |= in_doubt(found)
        if (rows := rows[(doubtful | (found.escaped & parameterisation.may_overshoot))[rows]]).size:
            plainest, *rest = parameterisation.other_starts(criterion, rows)
            rest = [
                np.where(doubtful[rows], x, np.nan) for x in (*(x[:, rows] for x in guesses), *rest)
            ]
            starts = np.hstack([plainest, *rest])
            usable = np.flatnonzero(np.isfinite(starts).all(axis=0))
            turn, owner = usable // len(rows), rows[usable % len(rows)]
            to_beat = np.where(found.converged, found.value + _RIVAL / self.units, np.inf)
            others = self._descend(criterion, owner, starts[:, usable], tolerance, to_beat[owner])
            for each in np.unique(turn):
                own = np.flatnonzero(turn == each)
                self._keep_the_better(found, owner[own], take(others, own))
        return self._past_level_points(criterion, found)

    def solve_large(self, criterion: Criterion) -> Minimum:
        """The same, with the search among the starts made on a thinned sample."""
        is_open = self.optimum_may_be_a_limit
        if criterion.thinned is None or criterion.width <= _MOST_SEARCHED or not is_open.any():
            return self.solve(criterion)
        rough = replace(self, use_multistart=is_open).solve(criterion.thinned(_MOST_SEARCHED))
        usual = self.parameterisation.first_start(criterion, np.arange(len(is_open)))
        once = replace(self, use_multistart=np.zeros_like(is_open))
        return once.solve(criterion, np.where(rough.settled & is_open, rough.point, usual))

    def _descend(
        self,
        criterion: Criterion,
        rows: Array,
        start: Array,
        tolerance: float | None,
        to_beat: Array | None = None,
    ) -> Minimum:
        """Search from one start. Without a `tolerance`, the curvature is wanted as well."""
        parameterisation, objective = (
            self.parameterisation,
            self.parameterisation.objective(criterion),
        )
        may_escape = self.optimum_may_be_a_limit | self.search.uses_limits
        found = minimise(
            lambda some, *at: objective(rows[some], *at),
            start,
            tolerance=tolerance or parameterisation.tolerance,
            may_escape=may_escape[rows],
            coordinate_range=parameterisation.coordinate_range,
            to_beat=to_beat,
        )
        if not parameterisation.may_fake_a_peak:
            return found
        if (
            parameterisation.coordinate_range is None
        ):  # a search that stalls in steep terrain has found no limit
            is_stalled = np.abs(found.curvature).min(axis=0) > _STALLED * found.size
            found.escaped[is_stalled & ~_is_far(found)] = False
        peaks = np.flatnonzero(found.converged)
        is_level = found.curvature[-1, peaks] < _LEVEL * found.size[peaks]
        found.converged[peaks[is_level]], found.escaped[peaks[is_level]] = False, True
        if tolerance is None and (peaks := peaks[~is_level]).size:
            rough = peaks[self._is_rough(criterion, rows[peaks], take(found, peaks))]
            found.converged[rough] = False
            found.escaped[rough] = _is_far(found)[rough]
        return found

    def _past_level_points(self, criterion: Criterion, found: Minimum) -> Minimum:
        """Look to both sides of each level point. The skew normal has one at a = 0.

        If one side is better, the search goes on from there. If both are worse, the point is a
        peak after all.
        Where the top has no curvature to speak
        of, that across the two sides stands in.
        """
        if not self.parameterisation.may_fake_a_peak:
            return found
        is_level = np.abs(found.curvature[-1]) < _LEVEL * found.size
        is_still = found.gain < CLEAR_GAIN * found.size
        if not (rows := np.flatnonzero(found.escaped & is_level & is_still & ~_is_far(found))).size:
            return found
        objective, twice = self.parameterisation.objective(criterion), np.tile(rows, 2)
        along = found.directions[-1][:, twice] * np.repeat([-1, 1], len(rows))
        beside = minimise_held(
            lambda some, *at: objective(twice[some], *at),
            found.point[:, twice] + along,
            along[None],
            tolerance=FOR_ESTIMATES,
            limit=30,
        )
        rises = (
            self.parameterisation.values(criterion, twice, beside[:, None])[0] - found.value[twice]
        )
        rises = np.where(self.parameterisation.is_sound(beside, twice), rises, 0).reshape(2, -1)
        for side, is_lower in enumerate(rises < -_CLEAR_RISE / self.units[rows]):
            if is_lower.any():
                start = np.split(beside, 2, axis=1)[side][:, is_lower]
                further = self._descend(criterion, rows[is_lower], start, None)
                self._keep_the_better(found, rows[is_lower], further)
        is_peak = np.isfinite(rises).all(axis=0) & (
            rises.min(axis=0) > _CLEAR_RISE / self.units[rows]
        )
        peaks = rows[is_peak]
        found.converged[peaks], found.escaped[peaks] = True, False
        at_top, across = found.curvature[-1, peaks], rises.sum(axis=0)[is_peak]
        found.curvature[-1, peaks] = np.where(at_top > across / 10, at_top, across)
        return found

    def _is_rough(self, criterion: Criterion, rows: Array, found: Minimum) -> Mask:
        """Tell where the objective rises, along some axis, by under half of what it should."""
        reach = np.minimum(_PROBE * np.sqrt(found.size / found.curvature), _LONGEST_PROBE)
        moves = (found.directions * reach[:, None]).swapaxes(0, 1)
        points = found.point[:, None] + np.concatenate([0 * moves[:, :1], moves, -moves], axis=1)
        values = self.parameterisation.values(criterion, rows, points)
        forward, backward = np.split(values[1:] - values[0], 2)
        return np.asarray((forward + backward < found.curvature * reach**2 / 2).any(axis=0))

    def _keep_the_better(self, found: Minimum, rows: Array, other: Minimum) -> None:
        """Take over what another search of some rows found, where that is better."""
        known = take(found, rows)
        (new_rank, new), (old_rank, old) = (self._standing(each, rows) for each in (other, known))
        is_better = (new_rank < old_rank) | (
            (new_rank == old_rank) & (new < old - CLEAR_GAIN * known.size)
        )
        for whole, part in zip(found, other, strict=True):
            whole[..., rows[is_better]] = part[..., is_better]

    def _standing(self, found: Minimum, rows: Array) -> tuple[Array, Array]:
        """Return a rank and a value for each search. The rank decides first, and lower is better.

        A likelihood that grows without bound does so at a useless fit, so any optimum beats that.
        """
        rank = np.where(self._is_unbounded(found, rows), 2, 0)
        if self.prefers_interior:
            rank = np.maximum(rank, ~found.converged)
        # On the way to a limit, rounding can make a formula give any value at all.
        if (far := np.flatnonzero(found.escaped | _is_far(found))).size:
            rank[far[~self.parameterisation.is_sound(found.point[:, far], rows[far])]] = 3
        rank[~np.isfinite(found.value + found.gain)] = 4
        return rank, found.value + np.where(found.settled, 0, _UNSETTLED_LEAD / self.units[rows])

    def _is_unbounded(self, found: Minimum, rows: Array) -> Mask:
        is_steep = ~found.converged & (found.gain * self.units[rows] > _STEEP)
        if self.prefers_interior or self.family.has_moving_support:
            return is_steep
        return (
            is_steep
            & found.escaped
            & self.parameterisation.may_fake_a_peak
            & (self.parameterisation.coordinate_range is None)
        )

    def maximum(self, found: Minimum, criterion: Criterion) -> Estimate:
        """For a likelihood, whose observed information is `units` times the formula's Hessian."""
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
        size, failures = len(self.units), dict[Failure, Mask](self._hopeless)
        is_known = failed_rows(self.known_failures, size)  # underflow can fake a minimum there
        found = found._replace(
            converged=found.converged & ~is_known, escaped=found.escaped | is_known
        )
        parameters = self.parameterisation.parameters(found.point)
        is_unbounded = self._is_unbounded(found, np.arange(size))
        path, rows = (
            None,
            np.flatnonzero((found.escaped | is_unbounded) & ~failed_rows(failures, size)),
        )
        is_unbounded = is_unbounded[rows]
        if rows.size and self.search.uses_limits:
            steps, levels_off = path_to_limit(
                criterion, self.parameterisation, take(found, rows), rows
            )
            is_used = levels_off & ~is_unbounded
            path = np.full((*steps.shape[:2], size), np.nan)
            path[..., rows[is_used]] = steps[..., is_used]
            rows, is_unbounded = rows[~is_used], is_unbounded[~is_used]
        if rows.size:
            named = named_limits(
                self.family, self.parameterisation, take(found, rows), rows, is_unbounded
            )
            failures |= spread_failures(named, rows, size)
        failures |= {NOWHERE_FINITE: np.isinf(found.value), NOT_CONVERGED: ~found.settled}
        return Estimate.of(self.family, parameters, failures).with_limits(self.family, path)


def _is_far(found: Minimum) -> Mask:
    return np.asarray(np.abs(found.point).max(axis=0) > _FAR)
