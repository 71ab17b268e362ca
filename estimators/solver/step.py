"""The step of the minimiser: Newton's step, restricted to a trust region.

Along each eigenvector of the Hessian, with slope g and eigenvalue λ, the step is −g/|λ|, clipped to
the interval [−radius, radius]. The radius can grow after a trial is accepted, and shrinks after one
is rejected.

Reference: Nocedal and Wright (2006), Numerical Optimization.
"""

import numpy as np

from estimators.basics.arrays import Array, Mask
from estimators.solver.quadratic import Quadratic

FIRST_RADIUS = 1.5  # Coordinates are logarithms, or are measured in spreads of the data.
NOISE = 1e-11  # A decrease below this share of the objective's size is lost in rounding.
CLEAR_GAIN = 100 * NOISE  # A decrease above this share is too large to be rounding error.
_SAFE_STEP = 0.01  # A Newton step shorter than this needs no safeguard.


def next_radius(radius: Array, moved: Array, improved: Mask) -> Array:
    """Return the trust radius after a trial that changed no coordinate by more than `moved`.

    It is at least twice that distance if the trial was accepted, and a quarter of it if not.
    """
    return np.where(improved, np.maximum(radius, 2 * moved), moved / 4)


def next_trial(point: Array, model: Quadratic, radius: Array, stretch: Array) -> Array:
    """Return the next point to try. `stretch` multiplies the step along the flattest axis."""
    step = model.newton.copy()
    step[-1] *= stretch
    return np.asarray(point + model.axes.vector(np.minimum(np.maximum(step, -radius), radius)))


def slack(model: Quadratic, value: Array) -> Array:
    """Return how far the objective may rise at the next trial without its being rejected.

    The allowance is 0 unless rounding could hide the decrease: that is, unless the model is convex
    and the step is short, or the predicted decrease is tiny.
    """
    hidden_by_rounding = model.size * (model.gain < CLEAR_GAIN)
    scale = np.where(model.is_convex & (model.length < _SAFE_STEP), 1, hidden_by_rounding)
    return np.asarray(CLEAR_GAIN * scale * (1 + np.abs(value)))
