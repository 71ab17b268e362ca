"""The step: Newton's, held within a trust region along each principal axis."""

import numpy as np

from estimators.basics.arrays import Array, Mask
from estimators.solver.quadratic import Quadratic

FIRST_RADIUS = 1.5  # coordinates are logarithms, or in spreads of the data
NOISE = 1e-11  # a gain below this share of the objective's size is lost in rounding
CLEAR_GAIN = 100 * NOISE
_TRUSTED = 0.01  # a Newton step this short needs no safeguard


def next_radius(radius: Array, moved: Array, improved: Mask) -> Array:
    return np.where(improved, np.maximum(radius, 2 * moved), moved / 4)


def next_trial(point: Array, model: Quadratic, radius: Array, stretch: Array) -> Array:
    """`stretch` lengthens the step along the flattest axis."""
    step = model.newton.copy()
    step[-1] *= stretch
    return np.asarray(point + model.axes.vector(np.minimum(np.maximum(step, -radius), radius)))


def slack(model: Quadratic, value: Array) -> Array:
    """How much worse the trial may seem and still be taken, where rounding can hide its gain."""
    unseen = model.size * (model.gain < CLEAR_GAIN)
    trusted = np.where(model.is_convex & (model.length < _TRUSTED), 1, unseen)
    return np.asarray(CLEAR_GAIN * trusted * (1 + np.abs(value)))
