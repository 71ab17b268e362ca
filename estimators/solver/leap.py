"""Newton's step in e = exp(−|x|), where x is the farther out of two coordinates.

Where a limit lies at the end of that axis, the objective is nearly quadratic in e, and its valley
is straight. So a few of these steps reach a minimum near the limit, or show that there is none.
"""

from typing import NamedTuple

import numpy as np

from estimators.basics.arrays import Array, Mask
from estimators.solver.jets import Jet
from estimators.solver.stopping import FLAT

_OUT = 1.0  # nearer to the origin than this, a search says nothing of a limit
_STEEPEST = 5  # times e. A valley that turns from the axis by more is not yet near that limit
_NEAR_FLOOR, _ON_FLOOR = 0.3, 0.1  # distances from the valley: to leap, and to be sure of a limit
_LEAST_LEFT, _MOST_LEFT = np.exp([-2.5, -1])  # of e, after a step that aims at the limit
_BEYOND = 1.5  # of the way to e = 0. A minimum so far past the limit is none
_MOST_ASIDE = 3  # the gain beside the valley over that along it, up to which the latter is right


class Leap(NamedTuple):
    trial: Array
    is_usable: Mask
    passes_limit: Mask
    is_sure: Mask  # of that


def is_far_out(point: Array) -> Mask:
    return np.asarray(np.abs(point).max(axis=0) > _OUT)


def leap_from(point: Array, jet: Jet, size: Array, radius: Array) -> Leap:
    is_first = np.abs(point[0]) > np.abs(point[1])

    def ordered(pair: Array) -> Array:
        return np.where(is_first, pair, pair[::-1])

    (x, side), (slope, side_slope) = ordered(point), ordered(jet.gradient)
    (bend, side_bend), outward = ordered(jet.parts[3::2]), np.sign(x)
    slope, mixed, e = outward * slope, outward * jet.parts[4], np.exp(-np.abs(x))

    # In the share of the way to e = 0, the slope is f′ and the curvature f″ + f′.
    valley, to_floor = -mixed / side_bend, -side_slope / side_bend  # both move the other coordinate
    fall, curvature = -(slope + valley * side_slope), bend + slope + valley * mixed
    wanted = fall / np.maximum(curvature, 1e-300)
    left = np.clip(FLAT * size / np.abs(fall), _LEAST_LEFT, _MOST_LEFT)  # rounding lies beyond
    share = np.clip(wanted, 1 - 1 / e, 1 - left)
    aside = to_floor + valley * share

    turn, offset = np.abs(valley), np.abs(to_floor)
    is_in_valley = (side_bend > 0) & (turn < _STEEPEST * e) & (offset < _NEAR_FLOOR)
    return Leap(
        trial=ordered(np.array([x - outward * np.log1p(-share), side + aside])),
        is_usable=is_in_valley & ((curvature > 0) | (fall > 0)) & (np.abs(aside) < radius),
        passes_limit=wanted > _BEYOND,
        is_sure=(turn + offset < _ON_FLOOR) & (offset * np.abs(side_slope) < _MOST_ASIDE * fall),
    )
