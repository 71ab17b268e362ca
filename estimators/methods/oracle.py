"""An oracle "MLE": each parameter is maximised on a grid, with the other held at its true value.

The grids are in units of the true sigma, with steps of 0.01:

    shift = (mu − true mu)/true sigma,  from −1 to 1;
    stretch = sigma/true sigma,         from 0.01 to 2.

The likelihood is unimodal along each, so the grid is not scanned. Newton's method finds the
maximum, and the better of the two neighbouring grid points is returned.

Source: Sodram (2012), A Comparative Study on Parameter Estimation by Weighted Graphical Estimator
from Right-Censored Data.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from estimators.basics.arrays import Array, Mask, Pair, Rows
from estimators.contract.method import estimator
from estimators.contract.results import Estimate
from estimators.families import Distribution, LocationScale
from estimators.fitting.censored import CensoredLikelihood
from estimators.fitting.censored_mle import censored_likelihood, covariances
from estimators.fitting.existence import NO_FAILURES
from estimators.fitting.routes import maximum
from estimators.samples.batches import RightCensored
from estimators.solver.iteration import iterate

_POINTS_PER_UNIT = 100
_LAST_STEP = 0.02  # A Newton step leaves an error of about its square, well inside a grid step.
_LAST_BISECTION = 1e-4  # A bisection leaves an error as large as itself, so it must be shorter.
# The next four are in grid steps.
_NEWTON_ERROR = 0.1  # This error is allowed for after a last step of the full length.
_SKEW = 0.02  # Asymmetry can move the point at which two neighbours tie this far from halfway.
_ANY_SKEW = 0.5  # For a family that is not known to be smooth, both neighbours are always compared.
_SMALL_STRETCH = 20  # Below this the likelihood is too asymmetric over one step for `_SKEW`.


@estimator(batched=True, families=LocationScale, can=())
def mle_oracle(samples: RightCensored, family: LocationScale, truth: Distribution) -> Estimate:
    """Each parameter maximised on a grid with the other known. No analyst can compute it."""
    mu, sigma = truth.parameters_in(family)
    data = censored_likelihood(samples, family)
    data = replace(data, y=(data.y - mu) / sigma)

    # The likelihood takes (u, v), where z = u + v·y. So u = −shift, and v = 1/stretch.
    def shifted(shift: Array) -> Pair:
        return -shift, np.ones_like(shift)

    def shift_step(rows: Rows, shift: Array) -> Array:
        slope, curvature = data.along_u(rows, -shift)
        return np.asarray(slope / curvature)

    def stretched(stretch: Array) -> Pair:
        return np.zeros_like(stretch), 1 / stretch

    def stretch_step(rows: Rows, stretch: Array) -> Array:
        slope, curvature = data.along_v(rows, 1 / stretch)
        v = 1 / stretch - slope / curvature
        return np.asarray(1 / np.maximum(v, 0.1) - stretch)

    # Start where the quadratic around the joint maximum peaks along each axis.
    joint = maximum(samples, family)
    off_mu, off_sigma = (joint.values["mu"] - mu) / sigma, joint.values["sigma"] / sigma - 1
    var_mu, covariance, var_sigma = covariances(joint, sigma)
    start = off_mu - covariance / var_sigma * off_sigma
    search = partial(_grid_maximum, data, skew=_SKEW if family.is_smooth else _ANY_SKEW)
    shift = search(shifted, shift_step, start, low=-1, high=1)
    start = np.hypot(1 + off_sigma - covariance / var_mu * off_mu, off_mu)
    stretch = search(stretched, stretch_step, start, low=0.01, high=2)
    failures = {NO_FAILURES: samples.failure_counts() == 0}
    return Estimate.of(family, (mu + sigma * shift, sigma * stretch), failures)


def _grid_maximum(
    data: CensoredLikelihood,
    to_uv: Callable[[Array], Pair],
    newton_step: Callable[[Rows, Array], Array],
    start: Array,
    *,
    low: float,
    high: float,
    skew: float,
) -> Array:
    """Return each row's best grid point in [low, high], by Newton's method within a bracket.

    `to_uv` maps the searched variable to the likelihood's (u, v), and `newton_step` gives the
    Newton step in that variable.
    """

    def step(rows: Rows, state: Array) -> tuple[Array, Mask]:
        at, left, right, _ = state
        change = newton_step(rows, at)
        left, right = np.where(change > 0, at, left), np.where(change > 0, right, at)
        new = np.clip(at + change, low, high)
        is_newton = (new >= left) & (new <= right)
        new = np.where(is_newton, new, (left + right) / 2)
        tolerance = np.where(is_newton, _LAST_STEP * (new if low > 0 else 1), _LAST_BISECTION)
        moved = np.abs(new - at) / tolerance
        return np.array([new, left, right, moved]), moved < 1

    start = np.clip(np.nan_to_num(start, nan=(low + high) / 2), low, high)
    state = np.array(np.broadcast_arrays(start, low, high, np.inf))
    at, _, _, moved = iterate(step, state, limit=60)[0]
    peak = at * _POINTS_PER_UNIT
    best: Array = np.round(peak)
    # Well away from halfway the nearer neighbour is the better; otherwise compare the two.
    doubt = skew + _NEWTON_ERROR * moved * moved
    close = np.flatnonzero(
        (np.abs(peak - best) + doubt > 0.5) | ((low > 0) & (peak < _SMALL_STRETCH))
    )
    below = np.floor(peak[close])
    values = [data.value(close, *to_uv(k / _POINTS_PER_UNIT)) for k in (below, below + 1)]
    best[close] = np.where(values[1] > values[0], below + 1, below)
    return np.clip(best / _POINTS_PER_UNIT, low, high)
