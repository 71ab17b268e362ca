"""The stopping test: when a search has arrived at a minimum."""

import numpy as np

from estimators.basics.arrays import Array, Mask
from estimators.solver.quadratic import Quadratic
from estimators.solver.step import CLEAR_GAIN

FLAT = 1e-5  # a promised gain below this share of the objective's size is all but none
_NEAR = 0.1  # a Newton step this short ends within the quadratic's reach
_MOST_IDLE = 8  # trials, after which rounding is what keeps the step from shrinking
_STIFF = 100  # along a larger curvature a step is measured in the objective's own width


def idle_trials(before: Array, model: Quadratic, gained: Array) -> Array:
    """How many trials on the flat have gained nothing."""
    return np.where(model.gain < FLAT, before + ~(gained > CLEAR_GAIN * model.size), 0)


def is_near_minimum(model: Quadratic) -> Mask:
    return model.is_convex & (model.length < _NEAR)


def has_converged(model: Quadratic, idle: Array, tolerance: float) -> Mask:
    """The last step is below `tolerance` and is taken, so the error left is about its square."""
    short = (model.length < tolerance) & (model.gain * model.size < _STIFF * tolerance**2)
    return is_near_minimum(model) & (short | (idle > _MOST_IDLE))
