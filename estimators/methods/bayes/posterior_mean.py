"""The posterior mean of the Weibull's scale and shape under gamma priors, by quadrature.

Let there be r failures, and let the scale's prior have shape a and rate b. For a fixed Weibull
shape k, the log posterior of v = ln scale is concave:

    g(v) = (a − k·r)·v − T(k)·exp(−k·v) − b·exp(v),   T(k) = Σ xᵏ.

The code calls the second term the hazard, since it is the total cumulative hazard, and the third
the penalty. Each k gets its own grid in v around the mode of g, and ln k gets a grid that covers
its marginal posterior. The trapezoid rule converges geometrically on both. A sample's grids are
doubled until dropping every other node no longer matters.

Without failures, a vague prior spreads ln k over thousands of units to the left. So its grid is
even in a variable t, where ln k = t − exp(knee − t), which draws that tail in.

Source for the rule: Trefethen and Weideman (2014), The exponentially convergent trapezoidal rule.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimators.basics.arrays import Array, Mask, Rows, batches, row_dot, row_sum
from estimators.basics.special import log_add_exp
from estimators.contract.method import estimator
from estimators.contract.results import NOT_CONVERGED, Estimate
from estimators.families import Distribution, Weibull
from estimators.methods.bayes.priors import GammaPrior, Prior, weibull_priors
from estimators.samples.batches import RightCensored
from estimators.solver.iteration import iterate

_DEPTH = 18.0  # The grids end where the log density has dropped by this much.
# The means from every other node must agree to this share. With all nodes the error is far less.
_AGREEMENT = 1e-4
_NODES = (33, 65, 129, 257, 513, 1025)  # along each axis, in successive attempts
_SCAN_NODES = 13  # in each scan for the span of the marginal
_FILLED_STEPS = 7  # The scans stop once the marginal covers more of a scan's steps than this.
_MODE_TOLERANCE = 1e-5  # on the log ratio of the positive and negative parts of g′


@estimator(batched=True, families=Weibull, can=())
def posterior_mean(
    samples: RightCensored,
    family: Weibull,
    truth: Distribution | None = None,
    *,
    scale_prior: GammaPrior = "data",
    shape_prior: GammaPrior = "data",
) -> Estimate:
    """The posterior mean of (scale, shape) by quadrature. It exists even without failures."""
    scale, shape = weibull_priors(samples, family, truth, scale=scale_prior, shape=shape_prior)
    unit = samples.time[:, -1]
    y = np.log(samples.time / unit[:, None])
    posterior = _WeibullPosterior(
        y=y,
        failures=samples.failure_counts(),
        failure_sum=row_sum(np.where(samples.event, y, 0)),
        scale=replace(scale, b=scale.b * unit),
        shape=shape,
    )
    span = posterior.shape_span()
    means = np.full((2, len(samples)), np.nan)
    pending = np.arange(len(samples))
    for nodes in _NODES:
        unsettled = np.zeros(len(samples), dtype=bool)
        for rows in (pending[part] for part in batches(len(pending), nodes**2, values=100_000)):
            means[:, rows], rough = posterior.means(rows, span[:, rows], nodes)
            unsettled[rows] = ~(np.abs(rough / means[:, rows] - 1) < _AGREEMENT).all(axis=0)
        pending = np.flatnonzero(unsettled)
        if not pending.size:
            break
    values = {"scale": means[0] * unit, "shape": means[1]}
    return Estimate(values, failures={NOT_CONVERGED: unsettled})


@dataclass(frozen=True)
class _ConditionalMode:
    """The mode of g for each row and each k, with the terms that describe g around it.

    With φ(x) = eˣ − 1 − x, the log posterior at v = mode + δ is

        height − hazard·φ(−k·δ) − penalty·φ(δ).
    """

    mode: Array
    height: Array  # the joint log posterior of ln k and v at the mode, up to a constant
    log_hazard: Array  # The hazard itself underflows where k is large.
    penalty: Array

    @cached_property
    def hazard(self) -> Array:
        return np.asarray(np.exp(self.log_hazard))


@dataclass(frozen=True)
class _WeibullPosterior:
    """The posterior of each sample of a batch, with time in units of that sample's largest."""

    y: Array  # ln(x/largest x)
    failures: Array  # r
    failure_sum: Array  # the sum of y over the failures
    scale: Prior
    shape: Prior

    def conditional_mode(self, rows: Rows, log_k: Array) -> _ConditionalMode:
        """Find the mode of g at each ln k, where `log_k` has the shape (row, node)."""
        k, y, r = np.exp(log_k), self.y[rows], self.failures[rows, None]
        log_total = np.log([row_sum(np.exp(y * column[:, None])) for column in k.T]).T
        c, log_b = self.scale.a - k * r, np.log(self.scale.b[rows, None])
        # g′ = 0 means c⁺ + k·hazard = c⁻ + penalty, where c⁺ and c⁻ are the positive and negative
        # parts of c. The log ratio of the two sides is convex or concave, and nearly linear, so
        # Newton's method needs no safeguard.
        log_c_plus, log_c_minus = np.log(np.maximum(c, 0)), np.log(np.maximum(-c, 0))
        v = (log_k + log_total - log_b) / (k + 1)
        moving = np.ones(v.shape, dtype=bool)  # Each v stops by itself, whatever the others do.
        for _ in range(40):
            log_k_hazard, log_penalty = log_k + log_total - k * v, log_b + v
            up, down = log_add_exp(log_c_plus, log_k_hazard), log_add_exp(log_c_minus, log_penalty)
            steepness = k * np.exp(log_k_hazard - up) + np.exp(log_penalty - down)
            v += moving * (up - down) / steepness
            moving &= np.abs(up - down) > _MODE_TOLERANCE
            if not moving.any():
                break
        log_hazard, penalty = log_total - k * v, np.exp(log_b + v)
        shape_terms = (r + self.shape.a) * log_k + k * (self.failure_sum - self.shape.b)[rows, None]
        height = shape_terms + c * v - np.exp(log_hazard) - penalty
        return _ConditionalMode(mode=v, height=height, log_hazard=log_hazard, penalty=penalty)

    def shape_grid(self, rows: Rows, span: Array, nodes: int) -> tuple[Array, Array]:
        """Return ln k at even steps of t across `span`, and the logarithm of its slope in t."""
        t = _grid(span[0], span[1], nodes)
        stretch = np.exp(self.knee[rows, None] - t)
        return t - stretch, np.log1p(stretch)

    @property
    def highest(self) -> Array:
        """The ln k beyond which the prior has cut the marginal off."""
        weight = self.failures + self.shape.a
        return np.asarray(np.log((2 * weight + 2 * _DEPTH) / self.shape.b) + 2)

    @cached_property
    def knee(self) -> Array:
        """The t below which the steps of the grid in ln k grow exponentially."""
        return np.asarray(np.minimum(self.highest, 0) - 8)

    def shape_span(self) -> Array:
        """Return the range of t that holds the marginal posterior, with the shape (2, row).

        A coarse scan of Laplace's approximation to the marginal is narrowed until it is well
        filled.
        """

        def zoom(rows: Rows, span: Array) -> tuple[Array, Mask]:
            t = _grid(span[0], span[1], _SCAN_NODES)
            log_k, log_slope = self.shape_grid(rows, span, _SCAN_NODES)
            peak = self.conditional_mode(rows, log_k)
            marginal = peak.height - 0.5 * np.log(peak.hazard * np.exp(2 * log_k) + peak.penalty)
            # A thin tail can still carry a mean, so k and the scale times the marginal count too.
            parts = marginal + log_slope + np.array([0 * t, log_k, peak.mode])
            parts = np.nan_to_num(parts, nan=-np.inf)
            matters = (parts >= parts.max(axis=2, keepdims=True) - _DEPTH).any(axis=0)
            first = np.maximum(matters.argmax(axis=1) - 1, 0)
            last = np.minimum(_SCAN_NODES - matters[:, ::-1].argmax(axis=1), _SCAN_NODES - 1)
            index = np.arange(len(log_k))
            return np.array([t[index, first], t[index, last]]), last - first > _FILLED_STEPS

        # Below the data's own shape the marginal falls as k^(r + a).
        low = self.knee - np.log1p(2 * _DEPTH / (self.failures + self.shape.a))
        return iterate(zoom, np.array([low, self.highest]), limit=30)[0]

    def means(self, rows: Rows, span: Array, nodes: int) -> tuple[Array, Array]:
        """Return the means of (scale, shape) from all the nodes, and from every other node."""
        log_k, log_slope = self.shape_grid(rows, span, nodes)
        k, peak = np.exp(log_k), self.conditional_mode(rows, log_k)
        left = -np.minimum(_exponential_reach(peak.log_hazard) / k, _linear_reach(peak.penalty))
        right = np.minimum(_linear_reach(peak.hazard) / k, _exponential_reach(np.log(peak.penalty)))
        delta, step = _tanh_grid(left, right, cliff=1 / np.maximum(k, 1), nodes=nodes)
        shrunk, grown = -k[..., None] * delta, np.exp(delta)
        drop = np.exp(peak.log_hazard[..., None] + shrunk) - peak.hazard[..., None] * (1 + shrunk)
        drop += peak.penalty[..., None] * (grown - 1 - delta)
        density = np.exp(-drop) * step
        height = peak.height + log_slope
        weight = np.exp(height - height.max(axis=1, keepdims=True))

        def average(every: int) -> Array:
            both = np.s_[:, ::every, ::every]  # The axes are (row, node of k, node of v).
            outer = weight[:, ::every]
            mass = outer * row_sum(density[both])
            scale = outer * np.exp(peak.mode[:, ::every]) * row_dot(density[both], grown[both])
            return np.array([row_sum(scale), row_dot(mass, k[:, ::every])] / row_sum(mass))

        return average(1), average(2)


def _grid(low: Array, high: Array, nodes: int) -> Array:
    """Return evenly spaced nodes from each `low` to its `high`, along a new last axis."""
    grid: Array = low[..., None] + (high - low)[..., None] * np.linspace(0, 1, nodes)
    return grid


def _tanh_grid(low: Array, high: Array, cliff: Array, nodes: int) -> tuple[Array, Array]:
    """Return nodes from `low` to `high`, and weights in proportion to their spacing.

    `cliff` is the width over which the density can fall away at an end. The narrower it is beside
    the span, the more the nodes gather at the ends.
    """
    half = (high - low)[..., None] / 2
    bend = np.maximum(0.6 * np.log(half / cliff[..., None] / 8), 0.01)
    tanh, reach = np.tanh(bend * np.linspace(-1, 1, nodes)), half / np.tanh(bend)
    return low[..., None] + half + reach * tanh, reach * bend * (1 - tanh * tanh)


def _exponential_reach(log_weight: Array) -> Array:
    """Return an x > 0 at which weight·φ(x) has passed `_DEPTH`.

    It is ln(1 + `_linear_reach(weight)`), computed in logarithms so that it cannot overflow.
    """
    log_ratio = np.log(_DEPTH) - log_weight
    return np.asarray(log_add_exp(0, log_add_exp(log_ratio, (log_ratio + np.log(2)) / 2)))


def _linear_reach(weight: Array) -> Array:
    """Return an x > 0 at which weight·φ(−x) has passed `_DEPTH`."""
    ratio = _DEPTH / np.maximum(weight, 1e-250)
    return np.asarray(ratio + np.sqrt(2 * ratio))
