"""The stopping test of the minimiser, which decides when a search has reached a minimum.

The Hessian must be positive definite, and both the Newton step and the decrease that it predicts
must be small. If rounding keeps them from shrinking, a short step is accepted after several trials
that gain nothing.
"""

import numpy as np

from estimators.basics.arrays import Array, Mask
from estimators.solver.quadratic import Quadratic
from estimators.solver.step import CLEAR_GAIN

FLAT = 1e-5  # A predicted decrease below this share of the objective's size is negligible.
_NEAR_STEP = 0.1  # The quadratic model is reliable over a Newton step shorter than this.
# After more idle trials than this, only rounding keeps the step from shrinking.
_MAX_IDLE_TRIALS = 8
# Where the curvature is above this, the tolerance on the step shrinks as 1/√curvature.
_STIFF_CURVATURE = 100


def idle_trials(before: Array, model: Quadratic, actual_decrease: Array) -> Array:
    """Update the count of trials that brought no clear decrease, where the objective is flat.

    `actual_decrease` is that of the latest trial. `model.gain` is the decrease that the next step
    predicts, as a share of `model.size`. The count returns to 0 wherever that is not negligible.
    """
    has_gained = actual_decrease > CLEAR_GAIN * model.size
    return np.where(model.gain < FLAT, np.where(has_gained, before, before + 1), 0)


def is_near_minimum(model: Quadratic) -> Mask:
    """Tell where the Hessian is positive definite and the Newton step is short."""
    return model.is_convex & (model.length < _NEAR_STEP)


def has_converged(model: Quadratic, idle: Array, tolerance: float) -> Mask:
    """Tell which rows have converged.

    The last step is shorter than `tolerance` and is still taken, so the remaining error is about
    the square of `tolerance`. A row near a minimum also converges after many idle trials.
    """
    predicted_decrease = model.gain * model.size  # It is about curvature·step².
    short = (model.length < tolerance) & (predicted_decrease < _STIFF_CURVATURE * tolerance**2)
    return is_near_minimum(model) & (short | (idle > _MAX_IDLE_TRIALS))
