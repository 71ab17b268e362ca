"""Integrate a posterior of up to three parameters on a lattice, with no random numbers.

The nodes of a rank-1 lattice (Sloan and Joe, 1994) are spread over the whole space with heavy
tails, and bent to follow the posterior's ridge. Its even nodes are a lattice too, and how far the
two disagree bounds the error.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from scipy.special import logit

from estimators.basics.arrays import Array, Mask, batches, row_dot, row_sum
from estimators.contract.results import Failure
from estimators.families.base import Parameters
from estimators.methods.bayes.density import VALUES_AT_ONCE, PosteriorDensity
from estimators.methods.bayes.modes import highest_mode
from estimators.methods.bayes.ridge import DEPTH, joined, traced
from estimators.solver.jets import combination

# By dimension, each lattice's size and Korobov multiplier: chosen by the P₄
# criterion or by trial, for it and its even half. The first only ranks the ridges.
_LATTICES = {
    1: ((64, 1), (512, 1), (4096, 1)),
    2: ((256, 75), (1024, 283), (4096, 1473), (16384, 4793), (65536, 8649)),
    3: ((1024, 185), (16384, 7751), (65536, 17599), (262144, 92099)),
}
# By dimension, these lattices need so many failures. With fewer, the intervals are long and skewed,
# and their limits take more nodes. 1,024 nodes give them to about 0.01 standard deviations.
_FEWEST_FAILURES = {(2, 1024): 20, (2, 4096): 8}
# So many nodes of a batch are kept for estimators that differ only in their loss.
_MOST_KEPT = 500_000
AGREEMENT = 5e-3  # of the two lattices, in posterior standard deviations
_FRINGE = 20.0  # nodes whose log density is further down must not matter, or no integral exists
_HEAVIEST = 0.01  # a node of more weight makes the quantiles coarse

UNRESOLVED = Failure(
    "not_converged", "the posterior is too irregular to integrate, or its tails are too long"
)
TWO_MODES = Failure(
    "not_converged", "the posterior has two separate modes, because a prior conflicts with the data"
)


@dataclass(frozen=True)
class Nodes:
    """The posteriors of some rows, as weighted parameters of the shape (row, node)."""

    rows: Array
    parameters: Parameters
    weights: Array
    checks: tuple[Array, Array]  # the weights of the even nodes alone, and of all but the fringe
    marginals: dict[str, Any] = field(default_factory=dict)  # what has been found of each target

    def mean(self, values: Array) -> tuple[Array, Array]:
        """Return the posterior mean, with a bound on its error."""
        values = np.where(self.weights > 0, values, 0)
        mean = row_dot(self.weights, values)
        return mean, np.max([np.abs(row_dot(each, values) - mean) for each in self.checks], axis=0)

    def of_rows(self, kept: Mask) -> "Nodes":
        even, core = self.checks
        parameters = tuple(each[kept] for each in self.parameters)
        return Nodes(self.rows[kept], parameters, self.weights[kept], (even[kept], core[kept]))


class Posterior:
    """The posteriors of a batch. `failures` is complete once `integrated` has run to its end."""

    def __init__(self, density: PosteriorDensity) -> None:
        mode, self._has_two_modes = highest_mode(density)
        self._density, self._ridges = density, traced(density, mode)
        is_improper = np.array([not each.is_proper for each in density.priors])
        self._is_improper = self._ridges.is_level[is_improper].any(axis=0)
        self.failures = {_improper(density): self._is_improper, TWO_MODES: self._has_two_modes}
        self._kept: list[Nodes] | None = None

    def integrated(self) -> Iterator[Nodes]:
        """Yield every row whose posterior could be integrated, a few at a time."""
        if self._kept is not None:
            yield from self._kept
            return
        kept, n_nodes = [], 0
        for nodes in self._integrate():
            n_nodes += nodes.weights.size
            if n_nodes <= _MOST_KEPT:
                kept.append(nodes)
            yield nodes
        self._kept = kept if n_nodes <= _MOST_KEPT else None

    def _integrate(self) -> Iterator[Nodes]:
        size, is_pending = len(self._density.priors), ~self._is_improper & ~self._has_two_modes
        pilot, *lattices = _LATTICES[size]
        merit = np.array([self._merit(outer, is_pending, pilot) for outer in range(size)])
        ranked = np.argsort(-merit, axis=0, kind="stable")
        for (count, multiplier), outer in product(lattices, ranked):
            z = _standard_nodes(size, count, multiplier)[0]
            is_ready = merit[outer, self._density.every_row] > -np.inf
            is_ready &= self._density.failure_counts >= _FEWEST_FAILURES.get((size, count), 0)
            pending = np.flatnonzero(is_pending & is_ready)
            for rows in (pending[some] for some in batches(len(pending), count, VALUES_AT_ONCE)):
                nodes = self._nodes(rows, outer[rows], count, multiplier)[0]
                is_settled = _agree(nodes, z) & (nodes.weights.max(axis=1) < _HEAVIEST)
                is_pending[rows[is_settled]] = False
                if is_settled.any():
                    yield nodes.of_rows(is_settled)
        self.failures[UNRESOLVED] = is_pending

    def _merit(self, outer: int, is_wanted: Mask, pilot: tuple[int, int]) -> Array:
        """Rate the ridge along one coordinate, by a lower bound on the log mass that it finds."""
        merit = np.full(len(is_wanted), -np.inf)
        usable = np.flatnonzero(is_wanted & self._ridges.is_whole[outer])
        for rows in (usable[some] for some in batches(len(usable), pilot[0], VALUES_AT_ONCE)):
            nodes, log_mass = self._nodes(rows, np.full(len(rows), outer), *pilot)
            merit[rows] = log_mass - 3 * np.sqrt(row_dot(nodes.weights, nodes.weights))
        return np.where(np.isnan(merit), -np.inf, merit)

    def _nodes(self, rows: Array, outer: Array, count: int, multiplier: int) -> tuple[Nodes, Array]:
        """Lay a lattice along each row's ridge. Also return the logarithm of the total mass."""
        z, log_volume = _standard_nodes(len(self._density.priors), count, multiplier)
        laid = [self._along_ridge(row, each, z) for row, each in zip(rows, outer, strict=True)]
        position, inner, log_stretch, is_outermost = (
            np.stack(x, axis=-1) for x in zip(*laid, strict=True)
        )
        points = joined(outer, position, inner)
        height = np.ascontiguousarray((self._density.log_density(rows, points) + log_stretch).T)
        top = height.max(axis=1, keepdims=True)
        mass = np.where(height > top - DEPTH, np.exp(height - top + log_volume), 0)
        is_even, is_core = np.arange(count) % 2 == 0, (height > top - _FRINGE) & ~is_outermost.T
        every, even, core = (
            x / row_sum(x)[:, None] for x in (mass, mass * is_even, mass * is_core)
        )
        parameters = self._density.parameters(rows, points)[0]
        nodes = Nodes(
            rows, tuple(np.ascontiguousarray(x.T) for x in parameters), every, (even, core)
        )
        return nodes, top[:, 0] + np.log(row_sum(mass))

    def _along_ridge(self, row: int, outer: int, z: Array) -> tuple[Array, Array, Array, Mask]:
        """Map standard nodes onto one ridge.

        Returns the outer and the inner coordinates, the logarithm of the Jacobian, and which
        nodes lie in the last stretch that was traced. Nodes beyond that get no weight.
        """
        ridges = self._ridges
        known, index = np.unique(ridges.position[:, outer, row], return_index=True)
        height = ridges.height[index, outer, row]
        weight = np.exp(height - height.max()) * np.gradient(known)
        centre = np.average(known, weights=weight)
        spread = np.sqrt(np.average((known - centre) ** 2, weights=weight))
        position = centre + spread * z[0]

        def between(values: Array) -> Array:
            return np.asarray(np.interp(position, known, values[index, outer, row]))

        inner = np.empty((len(z) - 1, len(position)))
        log_stretch = np.where(
            (position < known[0]) | (position > known[-1]), -np.inf, np.log(spread)
        )
        for at, mode in enumerate(ridges.mode):
            factor = [between(each) for each in ridges.factor[at, : at + 1]]
            inner[at] = between(mode) + combination(factor, z[1 : at + 2])
            log_stretch += np.log(factor[-1])
        return position, inner, log_stretch, (position < known[1]) | (position > known[-2])


def _improper(density: PosteriorDensity) -> Failure:
    names = " and ".join(each.form for each in density.priors if not each.is_proper)
    return Failure("no_estimate", f"the posterior is improper: give {names} a proper prior")


def _agree(nodes: Nodes, z: Array) -> Mask:
    """Tell whether the lattices agree on the first two moments of the standard coordinates."""
    centre, error = nodes.mean(z[:, None])
    variance, unsure = nodes.mean((z[:, None] - centre[..., None]) ** 2)
    agree = (error < AGREEMENT * np.sqrt(variance) / 2) & (unsure < 2 * AGREEMENT * variance)
    return np.asarray(agree.all(axis=0))


@cache
def _standard_nodes(size: int, count: int, multiplier: int) -> tuple[Array, Array]:
    """Return nodes for a posterior of unit covariance, and the logarithm of the volume of each."""
    steps = np.array([pow(multiplier, power, count) for power in range(size)])
    u = (steps[:, None] * np.arange(count) % count + 0.5) / count
    t = logit(u)
    z, slope = t * (1 + (t / 6) ** 2), (1 + 3 * (t / 6) ** 2) / (u * (1 - u))
    return z, np.log(slope).sum(axis=0)
