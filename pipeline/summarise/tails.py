"""Detect heavy tails, which make a mean of squares and its Monte Carlo error unreliable.

There are two checks. `dominated` asks whether a few values hold most of the sum. `lacks_a_mean`
estimates the tail index k, defined by

    P(square > t) ∝ t^(−1/k)  for large t.

The mean exists only if k < 1. The length of the tail and its generalised Pareto fit follow
Pareto-smoothed importance sampling. That fit is noisy near k = 1, so it is averaged with Hill's
estimate, the mean of ln(value/threshold) over the tail.

    Hill (1975), A simple general approach to inference about the tail of a distribution.
    Zhang and Stephens (2009), A new and efficient estimation method for the generalized Pareto
        distribution.
    Vehtari, Simpson, Gelman, Yao and Gabry (2024), Pareto smoothed importance sampling.
"""

import math

import numpy as np

from estimators.basics.arrays import Array
from pipeline.summarise.ranks import ranked

_FEW = 5  # So many replicates must not hold most of a sum of squares.
# A shorter tail says too little about its index. It takes 100 replicates to reach this length.
_SHORTEST_TAIL = 20
# A mean exists only below an index of 1. The margin is two standard errors at 1,000 replicates.
_HEAVY_INDEX = 0.85
_PLAINLY_LIGHT = 0.5  # Hill's estimate errs upwards, so below this no fit is needed.


def dominated(squares: Array) -> bool:
    """Return whether a few of the largest values hold over half of the sum.

    A few means five, or 5% of the values if that is fewer. A sum that is not finite also counts as
    dominated.
    """
    few = min(_FEW, len(squares) // 20)
    total = squares.sum()
    if not few or few * squares.max() <= total / 2:
        return not math.isfinite(total)
    return bool(np.partition(squares, -few)[-few:].sum() > total / 2)


def lacks_a_mean(squares: Array) -> bool:
    """Return whether the estimated tail index is so high that the mean may not exist.

    The tail is the largest min(N/5, 3√N) of the N values.
    """
    size = int(min(len(squares) / 5, 3 * math.sqrt(len(squares))))
    if size < _SHORTEST_TAIL:
        return False
    largest = ranked(squares, len(squares) - size - 1, len(squares))
    if not 0 < largest[0] < largest[size // 4]:  # A tail with zeros or many ties is not fitted.
        return False
    tail = largest[1:] / largest[0]
    hill = float(np.log(tail).mean())
    return hill > _PLAINLY_LIGHT and (hill + _pareto_index(tail - 1)) / 2 > _HEAVY_INDEX


def _pareto_index(excess: Array) -> float:
    """Return Zhang and Stephens' estimate of the generalised Pareto shape k.

    `excess` holds the excesses over the threshold, in ascending order. The ratio k/scale is
    averaged over a grid, with the profile likelihood as the weight.
    """
    size, nodes = len(excess), 30 + math.isqrt(len(excess))
    steps = np.sqrt(nodes / (np.arange(nodes) + 0.5)) - 1
    slope = steps / (3 * excess[size // 4]) - 1 / excess[-1]  # This is the grid of k/scale.
    index = np.log1p(slope[:, None] * excess).mean(axis=1)
    profile = size * (np.log(slope / index) - index)
    weight = np.exp(profile - profile.max())
    fitted = np.log1p(np.average(slope, weights=weight) * excess).mean()
    # Shrink towards 1/2, with the weight of 10 observations.
    return float((size * fitted + 5) / (size + 10))
