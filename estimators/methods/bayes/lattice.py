"""Integrate a posterior of up to three parameters on a lattice, with no random numbers.

The nodes of a rank-1 lattice are spread over the whole space with heavy tails, centred and scaled
on the posterior. Its even nodes are a lattice too, and how far the two disagree bounds the error.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import logit

from estimators.basics.arrays import Array, Mask, Real, Rows, batches, row_dot, row_sum
from estimators.families import Family
from estimators.families.base import Parameters
from estimators.families.ranges import REAL, Range
from estimators.fitting.individual import Fitting
from estimators.fitting.numerical import NumericalChart
from estimators.fitting.options import Search
from estimators.methods.bayes.densities import Prior
from estimators.samples.batches import Samples
from estimators.solver.differences import differenced
from estimators.solver.jets import Jet, combination
from estimators.solver.newton import minimise
from estimators.solver.quadratic import Axes

# By dimension, each lattice's size and Korobov multiplier: the best of a search by the P₄
# criterion, for it and its even half. The first only finds the posterior's mean and covariance.
_LATTICES = {
    1: ((64, 1), (512, 1), (4096, 1)),
    2: ((256, 75), (4096, 1473), (16384, 4793), (65536, 8649)),
    3: ((1024, 185), (16384, 7751), (65536, 17599), (262144, 92099)),
}
AGREEMENT = 5e-3  # of the two lattices, in posterior standard deviations
_DEPTH = 27.0  # nodes whose log density is this far below the highest are left out
_FRINGE = 20.0  # those beyond this must not matter, or the integral does not exist
_WIDEST = 30.0  # standard deviation of a coordinate. A posterior that is wider is improper
_VALUES_AT_ONCE = 60_000


@dataclass(frozen=True)
class Nodes:
    """The posteriors of some rows, as weighted parameters of the shape (row, node)."""

    rows: Array
    parameters: Parameters
    weights: Array
    checks: tuple[Array, Array]  # the weights of the even nodes alone, and of all but the fringe

    def mean(self, values: Array) -> tuple[Array, Array]:
        """With a bound on its error."""
        values = np.where(self.weights > 0, values, 0)
        mean = row_dot(self.weights, values)
        return mean, np.max([np.abs(row_dot(each, values) - mean) for each in self.checks], axis=0)


class Posterior:
    """Its coordinates are the priors' own parameters, each stretched onto the line."""

    def __init__(
        self, samples: Samples, family: Family, priors: Sequence[Prior], fixed: Mapping[str, float]
    ) -> None:
        self.family, self._priors, self._fixed = family, priors, dict(fixed)
        fitting = Fitting(samples, family, Search(tuple(fixed.items())), by_values=True)
        assert isinstance(fitting.chart, NumericalChart)
        self._chart, self._formula = fitting.chart, fitting.likelihood.per_failure()
        self._units, self._every = fitting.observed.failed_units, np.arange(len(samples))
        self.unresolved = np.zeros(len(samples), dtype=bool)  # even on the largest lattice
        start = self._chart.first_start(self._formula, self._every)
        self._rough = self._chart.parameters(start)
        # A real parameter is measured in how far a unit step of the fit would move it.
        moves = self._chart.slopes(start, Axes.unit(*start.shape))
        self._scales = dict(zip(family.parameters, np.abs(moves).max(axis=1), strict=True))

    def _range(self, prior: Prior, rows: Rows) -> Range:
        low, high = (
            np.broadcast_to(x, len(self._every))[rows] for x in self._chart.possible(prior.form)
        )
        return Range(np.maximum(prior.limits.low, low), np.minimum(prior.limits.high, high))

    def _is_real(self, prior: Prior) -> bool:
        return prior.limits == REAL and prior.form not in self.family.support

    def _at(self, rows: Rows, points: Array) -> tuple[Parameters, Real]:
        """The parameters at points of the shape (coordinate, node, row), and their log prior."""
        forms, log_prior = {}, 0
        for prior, t in zip(self._priors, points, strict=True):
            if self._is_real(prior):
                forms[prior.form] = t * self._scales[prior.form][rows]
            else:
                limits = self._range(prior, rows)
                forms[prior.form], log_prior = limits.from_line(t), log_prior + limits.log_slope(t)
            log_prior = log_prior + prior.log_density(forms[prior.form])
        return tuple(
            np.broadcast_arrays(*self.family.canonical(forms | self._fixed) or ())
        ), log_prior

    def _log_density(self, rows: Array, points: Array) -> Array:
        parts = []
        for some in batches(points.shape[1], self._formula.width, _VALUES_AT_ONCE):
            parameters, log_prior = self._at(rows, points[:, some])
            at = [x[..., None] for x in self._chart.standardised(parameters, rows)]
            parts.append(log_prior - self._units[rows] * self._formula(rows, at).value)
        found = np.concatenate(parts)
        return np.where(np.isfinite(found), found, -np.inf)

    def _start(self) -> Array:
        """The best mix of a rough fit and the priors' middles."""
        options = []
        for prior in self._priors:
            values = np.array(
                np.broadcast_arrays(self.family.form(prior.form, *self._rough), prior.middle)
            )
            if self._is_real(prior):
                options.append(values / self._scales[prior.form])
            else:
                options.append(
                    np.nan_to_num(self._range(prior, self._every).to_line(values), nan=0)
                )
        picks = np.indices((2,) * len(options)).reshape(len(options), -1)
        points = np.array([each[pick] for each, pick in zip(options, picks, strict=True)])
        return np.asarray(
            points[:, self._log_density(self._every, points).argmax(axis=0), self._every]
        )

    def _laplace(self) -> tuple[Array, Array]:
        """The mode, and the spread around it as (axis, coordinate, row)."""

        def objective(some: Rows, point: Array, near: Axes) -> Jet:
            rows = self._every[some]
            return differenced(
                lambda x: -self._log_density(rows, x) / self._units[rows], point, near
            )

        every = np.ones(len(self._every), dtype=bool)
        found = minimise(objective, self._start(), tolerance=1e-2, may_escape=every)
        spread = found.directions / np.sqrt(found.curvature * self._units)[:, None]
        return np.where(found.converged, found.point, np.nan), spread

    def integrated(self) -> Iterator[Nodes]:
        """Every row whose posterior could be integrated, a few at a time."""
        centre, spread = self._laplace()
        pending = np.flatnonzero(np.isfinite(centre).all(axis=0))
        for turn, lattice in enumerate(_LATTICES[len(centre)]):
            z, log_volume = _standard_nodes(len(centre), *lattice)
            settled = np.zeros(len(self._every), dtype=bool)
            for rows in (
                pending[some] for some in batches(len(pending), z.shape[1], _VALUES_AT_ONCE)
            ):
                points = centre[:, None, rows] + combination(
                    z[:, None, :, None], spread[:, :, None, rows]
                )
                nodes = self._weighted(rows, points, log_volume)
                settled[rows], centre[:, rows], spread[..., rows] = _moments(nodes, points)
                if turn and (kept := settled[rows]).any():
                    checks = nodes.checks[0][kept], nodes.checks[1][kept]
                    yield Nodes(
                        rows[kept],
                        tuple(x[kept] for x in nodes.parameters),
                        nodes.weights[kept],
                        checks,
                    )
            proper = np.abs(spread).max(axis=(0, 1)) < _WIDEST * np.maximum(
                np.abs(centre).max(axis=0), 1
            )
            pending = pending[((~settled if turn else True) & proper)[pending]]
        self.unresolved[pending] = True

    def _weighted(self, rows: Array, points: Array, log_volume: Array) -> Nodes:
        height = np.ascontiguousarray(self._log_density(rows, points).T)
        height -= height.max(axis=1, keepdims=True)
        mass = np.where(height > -_DEPTH, np.exp(height + log_volume), 0)
        every, even, core = (
            x / row_sum(x)[:, None]
            for x in (
                mass,
                mass * (np.arange(len(log_volume)) % 2 == 0),
                mass * (height > -_FRINGE),
            )
        )
        parameters = tuple(np.ascontiguousarray(x.T) for x in self._at(rows, points)[0])
        return Nodes(rows, parameters, every, (even, core))


def _moments(nodes: Nodes, points: Array) -> tuple[Mask, Array, Array]:
    """Whether the lattices agree on the coordinates' first two moments, and what those are."""
    points = np.ascontiguousarray(points.swapaxes(1, 2))
    centre, error = nodes.mean(points)
    offsets = points - centre[..., None]
    covariance, unsure = nodes.mean(offsets[:, None] * offsets)
    variance, unsure = np.diagonal(covariance).T, np.diagonal(unsure).T
    settled = (error < AGREEMENT * np.sqrt(variance) / 2) & (unsure < 2 * AGREEMENT * variance)
    axes = Axes.of(Jet.assembled(centre[0], centre, covariance))
    return settled.all(axis=0), centre, axes.directions * np.sqrt(np.abs(axes.curvature))[:, None]


@cache
def _standard_nodes(size: int, count: int, multiplier: int) -> tuple[Array, Array]:
    """Nodes for a posterior of unit covariance, and the logarithm of the volume of each."""
    steps = np.array([pow(multiplier, power, count) for power in range(size)])
    u = (steps[:, None] * np.arange(count) % count + 0.5) / count
    t = logit(u)
    z, slope = t * (1 + (t / 6) ** 2), (1 + 3 * (t / 6) ** 2) / (u * (1 - u))
    return z, np.log(slope).sum(axis=0)
