"""An optimum on the boundary: at a limit of the family, or at the end of a parameter's range.

A search that finds one ends in a valley that falls ever more gently. The parameters that move
along that valley name the limit. Points at even steps along it approach the limit geometrically,
so the limit of any target can be extrapolated from them.
"""

from collections.abc import Sequence

import numpy as np

from estimators.basics.arrays import Array, Mask
from estimators.contract.results import Failure
from estimators.families import Family
from estimators.families.ranges import REAL, Range
from estimators.families.targets import COEFFICIENT
from estimators.fitting.criterion import Criterion
from estimators.fitting.parameterisation import Parameterisation
from estimators.solver.differences import stencil
from estimators.solver.extrapolation import limit_of
from estimators.solver.held import minimise_held
from estimators.solver.jets import combination
from estimators.solver.newton import Minimum
from estimators.solver.quadratic import on_rows

# Every failure that `at_limit: use` would turn into an estimate starts with these words.
BEST_FIT_IS = "the best fit is "
NOT_IDENTIFIED = Failure(
    "no_estimate", "the data do not identify the parameters: many different values fit equally well"
)

_LEVEL = 3e-5  # The valley runs along any axis whose curvature is under this share of the size.

# A parameter's "way" is how far it has moved along the valley, on its stretched range.
_MOVING = 0.3  # One that has come under this share of the longest way is settling down.
_LEAST_WAY = 0.1  # One that has come less far than this has not moved at all.
_FAR_OFF = 5  # Within this many spreads of the data, a location may merely be settling.

_STEPS = 12  # A path has this many points.
_BEYOND = 7.0  # It goes this much further than the search did.
_SHORTEST = 5.0  # It is at least this long.
_FARTHEST = 25.0  # Further from the origin, nothing changes but the rounding.
_SETTLING = 0.5  # A valley is expected to repeat this share of its last sideways move.
_ROUNDING = 1e-6  # An objective that rises by more, on its way to the limit, has lost its digits.

_INWARDS = 2.0  # A valley is probed at least this far back, to see whether it falls at all.
_LEAST_FALL = 1e-8  # One that falls by under this share of the objective's size is flat.


def valley(parameterisation: Parameterisation, found: Minimum) -> tuple[Array, Array]:
    """Return the level axes, with 0 for the others, and the unit vector that leads outwards."""
    if (axis := parameterisation.limit_axis) is not None:
        outwards = np.eye(parameterisation.size)[axis][:, None] * np.sign(found.point[axis])
        return outwards[None], outwards
    is_level = np.abs(found.curvature) < _LEVEL * found.size
    is_level |= np.abs(found.curvature) == np.abs(found.curvature).min(axis=0)
    outwards = found.axes.vector(is_level * found.axes.along(found.point))
    return found.directions * is_level[:, None], outwards / np.sqrt(combination(outwards, outwards))


def named_limits(
    family: Family,
    parameterisation: Parameterisation,
    found: Minimum,
    rows: Array,
    is_unbounded: Mask,
) -> dict[Failure, Mask]:
    """Say which limit each of these searches has reached. The masks are over `rows`."""
    outwards = valley(parameterisation, found)[1]
    inner = found.point - combination(outwards, found.point) * outwards
    before = parameterisation.parameters(inner, rows)
    after = parameterisation.parameters(found.point, rows)
    ways, shifts = np.zeros((2, len(before), len(rows)))
    reach = parameterisation.reach(inner, rows)
    for at, name in enumerate(family.ranges):
        limits = _range_within_data(family, parameterisation, name, rows)
        if np.isinf(limits.low).all() and np.isinf(limits.high).all():
            shifts[at] = (after[at] - before[at]) / reach[at]
        else:
            ways[at] = limits.to_line(after[at]) - limits.to_line(before[at])
    # A location or a coefficient counts if it has run far off, or if nothing else has moved.
    ways, shifts = np.nan_to_num(np.array([ways, shifts]))
    counts = (np.abs(shifts) > _FAR_OFF) | (np.abs(ways).max(axis=0) < _LEAST_WAY)
    ways += np.where(counts, REAL.to_line(shifts), 0)
    ways_made = np.clip(ways, -_FARTHEST, _FARTHEST)
    is_moving = np.abs(ways_made) > _MOVING * np.abs(ways_made).max(axis=0)
    cases = np.vstack([np.sign(ways_made) * is_moving, is_unbounded]).astype(int)
    distinct, index = np.unique(cases, axis=1, return_inverse=True)
    failures: dict[Failure, Mask] = {}
    for number, (*signs, unbounded) in enumerate(distinct.T):
        failure = Failure("no_estimate", _in_words(family, signs, bool(unbounded)))
        failures[failure] = failures.get(failure, False) | (index.ravel() == number)
    return failures


def _range_within_data(
    family: Family, parameterisation: Parameterisation, name: str, rows: Array
) -> Range:
    """Return a parameter's range, which for an end of the support stops at the observations."""
    low, high = (end[rows] if np.ndim(end) else end for end in parameterisation.possible(name))
    return Range(
        np.maximum(family.ranges[name].low, low), np.minimum(family.ranges[name].high, high)
    )


def _in_words(family: Family, signs: Sequence[int], is_unbounded: bool) -> str:
    """Word the failure, given the direction (1, −1 or 0) in which each parameter runs."""
    moving = [(name, sign) for name, sign in zip(family.ranges, signs, strict=True) if sign]
    course = ", ".join(_course(family, name, sign) for name, sign in moving)
    if is_unbounded:
        return f"the fit improves without end as {course or 'the parameters run off'}"
    if any(name.startswith(COEFFICIENT) for name, _ in moving):
        return f"{BEST_FIT_IS}a limit, as for a group without failures: {course}"
    for move in moving:
        if move in family.limit_names:
            limit = family.limit_names[move]
            return f"{BEST_FIT_IS}a limit of the family, {limit}: {_course(family, *move)}"
    if len(moving) == 1 and not course.endswith("without bound"):
        return f"{BEST_FIT_IS}at the end of a range: {course}"
    return f"{BEST_FIT_IS}a limit of the family: {course or 'no finite parameters reach it'}"


def _course(family: Family, name: str, sign: int) -> str:
    """Say where a parameter is heading, as in "shape grows without bound"."""
    if name == family.support[0 if sign > 0 else 1]:
        return f"{name} nears the {'smallest' if sign > 0 else 'largest'} observation"
    end = family.ranges[name].high if sign > 0 else family.ranges[name].low
    verb = "rises" if sign > 0 else "falls"
    return f"{name} {verb} to {end:g}" if np.isfinite(end) else f"{name} {verb} without bound"


def is_identified(
    criterion: Criterion, parameterisation: Parameterisation, found: Minimum, rows: Array
) -> Mask:
    """Tell where the valley leads to one limit: it has one direction, and it falls along that.

    A flat valley has a limit too, but every other point of it fits as well.
    """
    level_axes, outwards = valley(parameterisation, found)
    has_one_direction = np.count_nonzero(level_axes.any(axis=1), axis=0) == 1
    back = np.maximum(combination(outwards, found.point), _INWARDS)
    objective = parameterisation.objective(criterion)
    inner = minimise_held(
        on_rows(objective, rows),
        found.point - back * outwards,
        outwards[None],
        tolerance=1e-6,
        limit=30,
    )
    fall = parameterisation.values(criterion, rows, inner[:, None])[0] - found.value
    return np.asarray(has_one_direction & ~(fall < _LEAST_FALL * found.size))


def path_to_limit(
    criterion: Criterion, parameterisation: Parameterisation, found: Minimum, rows: Array
) -> tuple[Array, Mask]:
    """Follow the valley of each of these searches outwards.

    Returns the parameters along it, as (parameter, step, row), and whether the objective levels
    off there. A step is NaN where the family's formulas have broken down.
    """
    level_axes, outwards = valley(parameterisation, found)
    reached = combination(outwards, found.point)
    last = np.minimum(reached + _BEYOND, _FARTHEST)
    if parameterisation.coordinate_range is not None:  # beyond it the formulas overflow
        ends = np.where(
            outwards > 0,
            parameterisation.coordinate_range[1, :, None],
            parameterisation.coordinate_range[0, :, None],
        )
        left = np.fmin.reduce(np.where(outwards != 0, (ends - found.point) / outwards, np.inf))
        last = np.fmin(last, reached + left)
    first = np.minimum(np.minimum(reached - 1, np.maximum(last / 3, 4)), last - _SHORTEST)
    objective, path = parameterisation.objective(criterion), list[Array]()
    # The valley's floor lies aside from the straight line, and drifts from one step to the next.
    aside, drift = np.zeros((2, *found.point.shape))
    for step in range(_STEPS):
        distance = first + (last - first) * step / (_STEPS - 1)
        on_line = found.point + (distance - reached) * outwards
        around = np.abs(drift).max(axis=0) * stencil(parameterisation.size)[..., None]
        offsets = np.concatenate(
            [(aside + _SETTLING * drift)[:, None] + around, 0 * around[:, :1]], axis=1
        )
        guesses = on_line[:, None] + _across(level_axes[:, :, None], offsets)
        heights = parameterisation.values(criterion, rows, guesses)
        best = np.nan_to_num(heights, nan=np.inf).argmin(axis=0)
        point = minimise_held(
            on_rows(objective, rows),
            guesses[:, best, np.arange(len(rows))],
            level_axes,
            tolerance=1e-6,
            limit=30,
        )
        path.append(point)
        offset = _across(level_axes, point - on_line)
        aside, drift = offset, (offset - aside if step else drift)
    points, owners = np.hstack(path), np.tile(rows, _STEPS)
    values = parameterisation.values(criterion, owners, points[:, None])[0]
    is_accurate = parameterisation.is_accurate(points, owners) & np.isfinite(values)
    values = np.where(is_accurate, values, np.inf).reshape(_STEPS, -1)
    is_late = np.arange(_STEPS)[:, None] > values.argmin(axis=0)
    is_kept = np.isfinite(values) & ~(is_late & (values > values.min(axis=0) + _ROUNDING))
    parameters = np.reshape(
        np.broadcast_arrays(*parameterisation.parameters(points, owners)), (-1, *values.shape)
    )
    levels_off = np.isfinite(limit_of(np.where(is_kept, values, np.nan)))
    return np.where(is_kept, parameters, np.nan), levels_off


def _across(axes: Array, vector: Array) -> Array:
    """Remove a vector's components along these axes."""
    return np.asarray(vector - sum(combination(axis, vector) * axis for axis in axes))
