"""Check that a search which reports convergence has found a true optimum.

Newton's method judges a point by its derivatives alone. Those mislead on a plateau, where rounding
fakes a curvature, and in a tail that dies out very fast. The checks here compare the objective's
values around the point with what its derivatives promise.
"""

import numpy as np

from estimators.basics.arrays import Array, Mask
from estimators.fitting.boundary import valley
from estimators.fitting.criterion import Criterion
from estimators.fitting.parameterisation import Parameterisation
from estimators.solver.held import minimise_held
from estimators.solver.iteration import take
from estimators.solver.newton import Minimum
from estimators.solver.quadratic import on_rows

# These four are shares of the objective's size.
_TIED = 1e-12  # Values that differ by less are equal but for rounding.
_LEVEL = 3e-6  # Rounding on a plateau can fake a curvature this large.
_SHALLOW = 1e-3  # An optimum with less curvature is compared with a point beyond it.
_STALLED = 1e-2  # The way to a limit has far less curvature than this.

_PROBE = 0.03  # A curvature is tested at this share of the objective's own width.
_LONGEST_PROBE = 0.1
_FAR = 6.0  # Formulas that break down do so further from the origin than this.


def verify(
    criterion: Criterion,
    parameterisation: Parameterisation,
    found: Minimum,
    rows: Array,
    *,
    may_escape: Mask,
    needs_curvature: bool,
) -> None:
    """Correct the flags `converged` and `escaped` of these searches, in place.

    `may_escape` marks the searches whose optimum can be a limit. `needs_curvature` says that
    standard errors will be taken from the curvature, which must then be real.
    """

    def mark_as_limits(searches: Array) -> None:
        found.converged[searches], found.escaped[searches] = False, True

    is_shallow = found.curvature[-1] < _SHALLOW * found.size
    if (shallow := np.flatnonzero(found.converged & may_escape & is_shallow)).size:
        own = take(found, shallow)
        mark_as_limits(shallow[_is_matched_beyond(criterion, parameterisation, own, rows[shallow])])
    if not parameterisation.may_fake_a_peak:
        return
    if parameterisation.coordinate_range is None:
        # A search that stalls in steep terrain has found no limit.
        is_stalled = np.abs(found.curvature).min(axis=0) > _STALLED * found.size
        found.escaped[is_stalled & ~is_far(found)] = False
    mark_as_limits(np.flatnonzero(found.converged & is_level(found)))
    # An exact curvature is in doubt only where it is small enough to be rounding error.
    is_doubtful = is_shallow | is_far(found) | (not parameterisation.has_exact_derivatives)
    if needs_curvature and (peaks := np.flatnonzero(found.converged & is_doubtful)).size:
        rough = peaks[_is_rough(criterion, parameterisation, take(found, peaks), rows[peaks])]
        found.converged[rough] = False
        found.escaped[rough] = is_far(found)[rough]


def is_far(found: Minimum) -> Mask:
    """Tell which searches have ended so far out that the family's formulas may have failed."""
    return np.asarray(np.abs(found.point).max(axis=0) > _FAR)


def is_level(found: Minimum) -> Mask:
    """Tell where the flattest direction has no more curvature than rounding can fake."""
    return np.asarray(np.abs(found.curvature[-1]) < _LEVEL * found.size)


def _is_matched_beyond(
    criterion: Criterion, parameterisation: Parameterisation, found: Minimum, rows: Array
) -> Mask:
    """Tell where a supposed optimum is matched by a point one unit further along its valley.

    A normal tail, as of a group without failures, dies out so fast that Newton's steps shrink.
    The search then seems to converge, although the objective goes on falling.
    """
    level_axes, outwards = valley(parameterisation, found)
    objective = parameterisation.objective(criterion)

    def is_matched_along(direction: Array, searches: Array) -> Mask:
        own, point = rows[searches], found.point[:, searches]
        beyond = minimise_held(
            on_rows(objective, own),
            point + direction[:, searches],
            level_axes[..., searches],
            tolerance=1e-6,
            limit=10,
        )
        here, there = parameterisation.values(criterion, own, np.stack([point, beyond], axis=1))
        is_no_worse = there < here + _TIED * found.size[searches]
        return np.asarray(is_no_worse & parameterisation.is_accurate(beyond, own))

    is_matched = is_matched_along(outwards, np.arange(len(rows)))
    # A valley with several level axes need not lead away from the origin, so each axis is tried.
    is_level_axis = np.asarray(level_axes.any(axis=1))
    has_several = np.count_nonzero(is_level_axis, axis=0) > 1
    for axis, is_level_here in zip(level_axes, is_level_axis, strict=True):
        for direction in (axis, -axis):
            if (searches := np.flatnonzero(has_several & is_level_here & ~is_matched)).size:
                is_matched[searches] = is_matched_along(direction, searches)
    return is_matched


def _is_rough(
    criterion: Criterion, parameterisation: Parameterisation, found: Minimum, rows: Array
) -> Mask:
    """Tell where the objective rises, along some axis, by under half of what it should."""
    reach = np.minimum(_PROBE * np.sqrt(found.size / found.curvature), _LONGEST_PROBE)
    moves = (found.directions * reach[:, None]).swapaxes(0, 1)
    points = found.point[:, None] + np.concatenate([0 * moves[:, :1], moves, -moves], axis=1)
    values = parameterisation.values(criterion, rows, points)
    forward, backward = np.split(values[1:] - values[0], 2)
    return np.asarray((forward + backward < found.curvature * reach**2 / 2).any(axis=0))
