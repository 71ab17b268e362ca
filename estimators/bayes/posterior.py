"""The posterior mean by deterministic quadrature.

For a fixed shape k, the log posterior of v = ln scale is concave:

    g(v) = (a − k·r)·v − T(k)·exp(−k·v) − b·exp(v),   T(k) = Σ xᵏ.

So each k gets its own grid around the mode of g, and ln k a grid around its marginal. The
trapezoid rule converges geometrically on both. A sample's grids are doubled until dropping
every other node no longer matters.
"""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Array, Mask, Rows, batches, row_dot, row_sum
from estimators.bayes.priors import Gamma, Prior, gamma_priors
from estimators.families import Distribution, Weibull
from estimators.methods import estimator
from estimators.results import NOT_CONVERGED, Estimate
from estimators.samples import RightCensored
from estimators.solver import iterate

_DEPTH = 18.0  # the grids end where the log density has dropped by this much
_AGREEMENT = 1e-4  # with half the nodes; the error with all of them is far smaller
_NODES = (33, 65, 129, 257, 513, 1025)


@estimator(batched=True, families=Weibull)
def posterior_mean(
    samples: RightCensored,
    family: Weibull,
    truth: Distribution | None = None,
    *,
    scale_prior: Prior = "data",
    shape_prior: Prior = "data",
) -> Estimate:
    """The posterior mean of (scale, shape) by quadrature. It exists even without failures."""
    scale, shape = gamma_priors(samples, family, truth, scale_prior, shape_prior)
    unit = samples.time[:, -1]
    y = np.log(samples.time / unit[:, None])
    posterior = _Posterior(
        y,
        samples.failure_counts(),
        row_sum(np.where(samples.event, y, 0)),
        Gamma(scale.shape, scale.rate * unit),
        shape,
    )
    span = posterior.log_shape_span()
    means, pending = np.full((2, len(samples)), np.nan), np.arange(len(samples))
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
class _Peak:
    """At the mode of g: g(mode + δ) = height − pull·φ(−kδ) − push·φ(δ), φ(x) = eˣ − 1 − x."""

    mode: Array
    height: Array  # of the whole log posterior, in ln k and v
    pull: Array
    push: Array


@dataclass(frozen=True)
class _Posterior:
    y: Array  # ln(x/largest x)
    failures: Array
    failure_sum: Array
    scale: Gamma
    shape: Gamma

    def peak(self, rows: Rows, log_k: Array) -> _Peak:
        k, y, r = np.exp(log_k), self.y[rows], self.failures[rows, None]
        log_t = np.log([row_sum(np.exp(y * column[:, None])) for column in k.T]).T
        c, log_b = self.scale.shape - k * r, np.log(self.scale.rate[rows, None])
        # g′ = 0 balances c⁺ + k·pull against c⁻ + push. In logarithms that is convex or concave,
        # and nearly linear, so Newton's method needs no safeguard.
        log_gain, log_loss = np.log(np.maximum(c, 0)), np.log(np.maximum(-c, 0))
        v = (log_k + log_t - log_b) / (k + 1)
        for _ in range(7):
            log_pull, log_push = log_k + log_t - k * v, log_b + v
            up, down = _log_add(log_gain, log_pull), _log_add(log_loss, log_push)
            v = v + (up - down) / (k * np.exp(log_pull - up) + np.exp(log_push - down))
        pull, push = np.exp(log_t - k * v), np.exp(log_b + v)
        in_k = (r + self.shape.shape) * log_k + k * (self.failure_sum - self.shape.rate)[rows, None]
        return _Peak(v, in_k + c * v - pull - push, pull, push)

    def log_shape_span(self) -> Array:
        """Zoom in on where the marginal of ln k lives, by Laplace's approximation to it."""

        def zoom(rows: Rows, span: Array) -> tuple[Array, Mask]:
            log_k = _grid(span[0], span[1], 13)
            peak = self.peak(rows, log_k)
            marginal = peak.height - 0.5 * np.log(peak.pull * np.exp(2 * log_k) + peak.push)
            marginal = np.nan_to_num(marginal, nan=-np.inf)
            alive = marginal >= marginal.max(axis=1, keepdims=True) - _DEPTH
            first = np.maximum(alive.argmax(axis=1) - 1, 0)
            last = np.minimum(13 - alive[:, ::-1].argmax(axis=1), 12)
            index = np.arange(len(log_k))
            return np.array([log_k[index, first], log_k[index, last]]), last - first > 7

        # Below the data's own shape the marginal falls as k^(r + a); above, the prior cuts it off.
        weight = self.failures + self.shape.shape
        high = np.log((2 * weight + 2 * _DEPTH) / self.shape.rate) + 2
        low = np.minimum(high, 0) - 8 - np.minimum(_DEPTH / weight, 500)
        return iterate(zoom, np.array([low, high]), limit=30)[0]

    def means(self, rows: Rows, span: Array, nodes: int) -> tuple[Array, Array]:
        """The means of (scale, shape) from all nodes, and from every other one."""
        log_k = _grid(span[0], span[1], nodes)
        k, peak = np.exp(log_k), self.peak(rows, log_k)
        left = -np.minimum(_rise(peak.pull) / k, _fall(peak.push))
        right = np.minimum(_fall(peak.pull) / k, _rise(peak.push))
        delta = _grid(left, right, nodes)
        shrunk, grown = -k[..., None] * delta, np.exp(delta)
        drop = peak.pull[..., None] * (np.expm1(shrunk) - shrunk)
        drop += peak.push[..., None] * (grown - 1 - delta)
        density = np.exp(-drop)
        weight = np.exp(peak.height - peak.height.max(axis=1, keepdims=True)) * (right - left)

        def average(every: int) -> Array:
            both, outer = (slice(None), *[slice(None, None, every)] * 2), weight[:, ::every]
            mass = outer * row_sum(density[both])
            scale = outer * np.exp(peak.mode[:, ::every]) * row_dot(density[both], grown[both])
            return np.array([row_sum(scale), row_dot(mass, k[:, ::every])] / row_sum(mass))

        return average(1), average(2)


def _grid(low: Array, high: Array, nodes: int) -> Array:
    grid: Array = low[..., None] + (high - low)[..., None] * np.linspace(0, 1, nodes)
    return grid


def _rise(weight: Array) -> Array:
    """An x > 0 at which weight·φ(x) has passed the depth."""
    return np.log1p(_fall(weight))


def _fall(weight: Array) -> Array:
    """An x > 0 at which weight·φ(−x) has passed the depth."""
    ratio = _DEPTH / np.maximum(weight, 1e-250)
    return np.asarray(ratio + np.sqrt(2 * ratio))


def _log_add(a: Array, b: Array) -> Array:
    """`np.logaddexp`, which is not vectorised, at a fifth of its cost."""
    return np.asarray(np.maximum(a, b) + np.log1p(np.exp(-np.abs(a - b))))
