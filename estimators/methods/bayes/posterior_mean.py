"""The posterior mean by deterministic quadrature.

For a fixed shape k, the log posterior of v = ln scale is concave:

    g(v) = (a − k·r)·v − T(k)·exp(−k·v) − b·exp(v),   T(k) = Σ xᵏ.

So each k gets its own grid around the mode of g, and ln k a grid around its marginal. The
trapezoid rule converges geometrically on both. A sample's grids are doubled until dropping
every other node no longer matters.

Without failures, a vague prior spreads ln k over thousands of units to the left. So its grid is
even in x, where ln k = x − exp(knee − x), which draws that tail in.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimators.basics.arrays import Array, Mask, Rows, batches, row_dot, row_sum
from estimators.contract.method import estimator
from estimators.contract.results import NOT_CONVERGED, Estimate
from estimators.families import Distribution, Weibull
from estimators.methods.bayes.priors import GammaPrior, Prior, weibull_priors
from estimators.samples.batches import RightCensored
from estimators.solver.iteration import iterate

_DEPTH = 18.0  # the grids end where the log density has dropped by this much
_AGREEMENT = 1e-4  # with half the nodes; the error with all of them is far smaller
_NODES = (33, 65, 129, 257, 513, 1025)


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
        y,
        samples.failure_counts(),
        row_sum(np.where(samples.event, y, 0)),
        replace(scale, b=scale.b * unit),
        shape,
    )
    span = posterior.shape_span()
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
class _ConditionalMode:
    """At the mode of g: g(mode + δ) = height − pull·φ(−kδ) − push·φ(δ), φ(x) = eˣ − 1 − x."""

    mode: Array
    height: Array  # of the whole log posterior, in ln k and v
    log_pull: Array  # which underflows where k is large
    push: Array

    @cached_property
    def pull(self) -> Array:
        return np.asarray(np.exp(self.log_pull))


@dataclass(frozen=True)
class _WeibullPosterior:
    y: Array  # ln(x/largest x)
    failures: Array
    failure_sum: Array
    scale: Prior
    shape: Prior

    def peak(self, rows: Rows, log_k: Array) -> _ConditionalMode:
        k, y, r = np.exp(log_k), self.y[rows], self.failures[rows, None]
        log_t = np.log([row_sum(np.exp(y * column[:, None])) for column in k.T]).T
        c, log_b = self.scale.a - k * r, np.log(self.scale.b[rows, None])
        # g′ = 0 balances c⁺ + k·pull against c⁻ + push. In logarithms that is convex or concave,
        # and nearly linear, so Newton's method needs no safeguard.
        log_gain, log_loss = np.log(np.maximum(c, 0)), np.log(np.maximum(-c, 0))
        v = (log_k + log_t - log_b) / (k + 1)
        moving = np.ones(v.shape, dtype=bool)  # each stops by itself, whatever the others do
        for _ in range(40):
            log_pull, log_push = log_k + log_t - k * v, log_b + v
            up, down = _log_add(log_gain, log_pull), _log_add(log_loss, log_push)
            v += moving * (up - down) / (k * np.exp(log_pull - up) + np.exp(log_push - down))
            if not (moving := moving & (np.abs(up - down) > 1e-5)).any():
                break
        log_pull, push = log_t - k * v, np.exp(log_b + v)
        in_k = (r + self.shape.a) * log_k + k * (self.failure_sum - self.shape.b)[rows, None]
        return _ConditionalMode(v, in_k + c * v - np.exp(log_pull) - push, log_pull, push)

    def shape_grid(self, rows: Rows, span: Array, nodes: int) -> tuple[Array, Array]:
        """ln k at even steps of x, and the logarithm of its slope in x."""
        x = _grid(span[0], span[1], nodes)
        stretch = np.exp(self.knee[rows, None] - x)
        return x - stretch, np.log1p(stretch)

    @property
    def highest(self) -> Array:
        """The ln k beyond which the prior has cut the marginal off."""
        weight = self.failures + self.shape.a
        return np.asarray(np.log((2 * weight + 2 * _DEPTH) / self.shape.b) + 2)

    @cached_property
    def knee(self) -> Array:
        return np.asarray(np.minimum(self.highest, 0) - 8)

    def shape_span(self) -> Array:
        """Zoom in on the x where the marginal lives, by Laplace's approximation to it."""

        def zoom(rows: Rows, span: Array) -> tuple[Array, Mask]:
            x, (log_k, log_slope) = _grid(span[0], span[1], 13), self.shape_grid(rows, span, 13)
            peak = self.peak(rows, log_k)
            marginal = peak.height - 0.5 * np.log(peak.pull * np.exp(2 * log_k) + peak.push)
            # A thin tail can still carry a mean, so k and the scale times the marginal count too.
            parts = marginal + log_slope + np.array([0 * x, log_k, peak.mode])
            parts = np.nan_to_num(parts, nan=-np.inf)
            alive = (parts >= parts.max(axis=2, keepdims=True) - _DEPTH).any(axis=0)
            first = np.maximum(alive.argmax(axis=1) - 1, 0)
            last = np.minimum(13 - alive[:, ::-1].argmax(axis=1), 12)
            index = np.arange(len(log_k))
            return np.array([x[index, first], x[index, last]]), last - first > 7

        # Below the data's own shape the marginal falls as k^(r + a).
        low = self.knee - np.log1p(2 * _DEPTH / (self.failures + self.shape.a))
        return iterate(zoom, np.array([low, self.highest]), limit=30)[0]

    def means(self, rows: Rows, span: Array, nodes: int) -> tuple[Array, Array]:
        """The means of (scale, shape) from all nodes, and from every other one."""
        log_k, log_slope = self.shape_grid(rows, span, nodes)
        k, peak = np.exp(log_k), self.peak(rows, log_k)
        left = -np.minimum(_rise(peak.log_pull) / k, _fall(peak.push))
        right = np.minimum(_fall(peak.pull) / k, _rise(np.log(peak.push)))
        delta, step = _towards_ends(left, right, 1 / np.maximum(k, 1), nodes)
        shrunk, grown = -k[..., None] * delta, np.exp(delta)
        drop = np.exp(peak.log_pull[..., None] + shrunk) - peak.pull[..., None] * (1 + shrunk)
        drop += peak.push[..., None] * (grown - 1 - delta)
        density = np.exp(-drop) * step
        height = peak.height + log_slope
        weight = np.exp(height - height.max(axis=1, keepdims=True))

        def average(every: int) -> Array:
            both, outer = (slice(None), *[slice(None, None, every)] * 2), weight[:, ::every]
            mass = outer * row_sum(density[both])
            scale = outer * np.exp(peak.mode[:, ::every]) * row_dot(density[both], grown[both])
            return np.array([row_sum(scale), row_dot(mass, k[:, ::every])] / row_sum(mass))

        return average(1), average(2)


def _grid(low: Array, high: Array, nodes: int) -> Array:
    grid: Array = low[..., None] + (high - low)[..., None] * np.linspace(0, 1, nodes)
    return grid


def _towards_ends(low: Array, high: Array, cliff: Array, nodes: int) -> tuple[Array, Array]:
    """Nodes and their spacing. They gather at the ends, if a cliff there is narrow for the span."""
    half = (high - low)[..., None] / 2
    bend = np.maximum(0.6 * np.log(half / cliff[..., None] / 8), 0.01)
    tanh, reach = np.tanh(bend * np.linspace(-1, 1, nodes)), half / np.tanh(bend)
    return low[..., None] + half + reach * tanh, reach * bend * (1 - tanh * tanh)


def _rise(log_weight: Array) -> Array:
    """An x > 0 at which weight·φ(x) has passed the depth: ln(1 + `_fall`), without overflow."""
    log_ratio = np.log(_DEPTH) - log_weight
    return _log_add(np.zeros(1), _log_add(log_ratio, (log_ratio + np.log(2)) / 2))


def _fall(weight: Array) -> Array:
    """An x > 0 at which weight·φ(−x) has passed the depth."""
    ratio = _DEPTH / np.maximum(weight, 1e-250)
    return np.asarray(ratio + np.sqrt(2 * ratio))


def _log_add(a: Array, b: Array) -> Array:
    """`np.logaddexp`, which is not vectorised, at a fifth of its cost."""
    return np.asarray(np.maximum(a, b) + np.log1p(np.exp(-np.abs(a - b))))
