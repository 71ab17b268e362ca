"""Tell when the optimum is a limit at infinity, with no cut-off on the parameters.

Near such a limit an objective is f∞ + a·e + b·e², where e = exp(−distance along the path). If
a > 0 the limit is the optimum, and Newton steps are longer than 1/2 while the gain vanishes. If
a < 0 there is a minimum on the way, and they are shorter.
"""

import numpy as np

from estimators.basics.arrays import Array, Mask
from estimators.solver.iteration import take
from estimators.solver.jets import Jet, combination
from estimators.solver.quadratic import Axes, Objective, Quadratic
from estimators.solver.step import NOISE
from estimators.solver.stopping import FLAT, is_near_minimum

_STRIDE = 0.6  # Steps towards a limit that is the optimum grow past this length, towards 1.
_STEADY = (0.95, 1.5)  # The ratio of such a step to the one before lies in this range.
_MOST_IDLE = 5  # After more trials that gain nothing, far from any minimum, a search is stuck.
_FAR = 8  # A search that gives up this far from its start was following a path to a limit.
_NEARLY_SINGULAR = 1e-4  # A minimum is tested if its flattest curvature is under this share.
_PROBE = 1e-3  # The test looks this far to either side.


def is_steady(model: Quadratic, last_length: Array) -> Mask:
    """Tell whether the steps are those of a straight path to a limit."""
    growth = model.length / last_length
    return (
        model.is_convex & (model.length > _STRIDE) & (growth > _STEADY[0]) & (growth < _STEADY[1])
    )


def next_stretch(stretch: Array, model: Quadratic, steady: Mask) -> Array:
    """Return how many Newton steps the next trial takes at once.

    Along a steady path each step divides the gain by e, so the number that are left is known.
    """
    steps_left = np.log(np.maximum(2 * model.gain / FLAT, np.e))
    return np.where(steady, np.minimum(3 * stretch, steps_left), 1)


def is_at_limit(model: Quadratic, steady: Mask, idle: Array) -> Mask:
    """Tell whether the gain has died out while the steps have stayed long."""
    stuck = (model.gain < NOISE) | (idle > _MOST_IDLE)
    return (steady & (model.gain < FLAT)) | (stuck & ~is_near_minimum(model))


def is_leaving(point: Array, trial: Array, coordinate_range: Array) -> Mask:
    """Tell whether a coordinate is outside the range that its formulas bear, and moving on."""
    below, above = point < coordinate_range[0, :, None], point > coordinate_range[1, :, None]
    return np.asarray(((below & (trial < point)) | (above & (trial > point))).any(axis=0))


def was_creeping(start: Array, point: Array, gain: Array) -> Mask:
    """Tell whether a search that gave up was on a curved path to a limit, or to overflow."""
    return np.asarray((gain < FLAT) | (np.abs(point - start).max(axis=0) > _FAR))


def false_minima(objective: Objective, rows: Array, point: Array, axes: Axes) -> Array:
    """Return those of `rows` whose minimum is noise on the way to a limit, or a level floor.

    A true minimum keeps its curvature after the last step, and around it the slope changes as
    that curvature says it should (by Simpson's rule).
    """
    rows = rows[axes.curvature[-1, rows] < _NEARLY_SINGULAR * axes.curvature[0, rows]]
    if not rows.size:
        return np.asarray(rows)
    axes = take(axes, rows)
    flattest, stiff, flat = axes.directions[-1], axes.curvature[0], axes.curvature[-1]
    around = np.hstack([point[:, rows] + k * _PROBE * flattest for k in (-1, 0, 1)])
    thrice = np.tile(np.arange(len(rows)), 3)
    probed = objective(rows[thrice], around, take(axes, thrice))
    probes = [Jet(parts) for parts in np.split(probed.parts, 3, axis=-1)]
    slopes = [combination(flattest, probe.gradient) for probe in probes]
    bends = [combination(flattest, combination(flattest, probe.hessian)) for probe in probes]
    expected = _PROBE * (bends[0] + 4 * bends[1] + bends[2]) / 3
    kept = Axes.of(probes[1]).curvature[-1] > np.maximum(0.1 * flat, 1e-14 * stiff)
    return np.extract(~(kept & (np.abs(slopes[2] - slopes[0] - expected) < 0.1 * expected)), rows)
