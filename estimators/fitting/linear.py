"""The fast regressions, whose likelihoods are concave in a linear predictor.

Their jets are exact, and their coordinates are the standardised coefficients themselves.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from estimators.basics.arrays import ALL, Array, Rows, row_dot, row_sum
from estimators.contract.results import Estimate, Failures
from estimators.families import LocationScale, Standard
from estimators.families.base import Parameters
from estimators.families.exponentials import Exponential
from estimators.families.laws import Variables
from estimators.families.regression import Regression
from estimators.families.standard import SmallestExtreme
from estimators.fitting.censored import CensoredLikelihood, fit_censored
from estimators.fitting.covariates import CONSTANT, StandardisedCovariates
from estimators.fitting.criterion import Criterion
from estimators.fitting.existence import NO_FAILURES, NO_SPREAD
from estimators.fitting.options import SearchOptions
from estimators.fitting.parameterisation import Parameterisation
from estimators.fitting.problem import Problem
from estimators.samples.batches import RightCensored
from estimators.solver.jets import Jet, combination
from estimators.solver.quadratic import Axes, Objective

_STEP = 1e-5


class LinearParameterisation(Parameterisation):
    tolerance = 1e-6

    def __init__(
        self,
        start: Array,
        parameters: Callable[[Array, Rows], Parameters],
        shift: Array | float = 0,
    ) -> None:
        """`shift` is added to the first parameter last, so that no difference is lost in it."""
        self._start, self._parameters, self.size = start, parameters, len(start)
        self._shift = np.broadcast_to(shift, start.shape[1])

    def objective(self, criterion: Criterion) -> Objective:
        return lambda rows, point, _: criterion(rows, list(point[..., None]))

    def first_start(self, criterion: Criterion, rows: Array) -> Array:
        return self._start[:, rows]

    def other_starts(self, criterion: Criterion, rows: Array) -> list[Array]:
        return [self._start[:, rows] / 4]

    def parameters(self, point: Array, rows: Rows = ALL) -> Parameters:
        first, *rest = self._parameters(point, rows)
        return first + self._shift[rows], *rest

    def slopes(self, point: Array, axes: Axes) -> Array:
        moves = _STEP * axes.directions.swapaxes(0, 1)
        above, below = (
            np.array(self._parameters(point[:, None] + x, ALL)) for x in (moves, -moves)
        )
        return np.asarray((above - below) / (2 * _STEP))


def concave_maximum(
    family: Regression,
    parameterisation: LinearParameterisation,
    criterion: Criterion,
    *,
    search: SearchOptions,
    units: Array,
    known_failures: Failures,
) -> Estimate:
    every = np.ones(len(units), dtype=bool)
    problem = Problem(
        family=family,
        parameterisation=parameterisation,
        search=replace(search, start=None),  # every start leads to the one peak
        units=units,
        known_failures=known_failures,
        optimum_may_be_a_limit=every,
        use_multistart=~every,
    )
    return problem.maximum(problem.solve(criterion), criterion)


def standard_of(family: Regression) -> Standard | None:
    """Of the errors, if the model is linear in x or in ln x and its likelihood is concave."""
    base = family.base
    standard = base.standard if isinstance(base, LocationScale) else None
    standard = SmallestExtreme() if isinstance(base, Exponential) else standard
    if standard is None or not standard.is_log_concave:
        return None
    return standard if family.effect == "time" or isinstance(standard, SmallestExtreme) else None


def linear_maximum(samples: RightCensored, family: Regression, search: SearchOptions) -> Estimate:
    """z = u + Σ γ·x + v·y, on standardised x and y. The exponential has v = 1."""
    standard = standard_of(family)
    assert standard is not None
    x, has_sigma = (
        StandardisedCovariates.of(samples.covariates, family.covariates),
        len(family.base.ranges) > 1,
    )
    y, event = family.transform(samples.time), samples.event.astype(float)
    failed = row_sum(event)
    units = np.maximum(failed, 1)
    if has_sigma:  # the fit without covariates is the start
        origin, unit, _, converged = fit_censored(CensoredLikelihood(standard, y, event))
        origin, unit = (
            np.where(converged, origin, y[:, -1]),
            np.where(converged, unit, y[:, -1] - y[:, 0]),
        )
    else:
        origin, unit = np.log(row_sum(samples.time) / units), np.ones(len(y))
    columns = np.concatenate([x.columns, [(y - origin[:, None]) / unit[:, None]]])
    free = len(columns) - (not has_sigma)

    def function(rows: Rows, at: Variables) -> Jet:
        own, slopes = columns[:, rows], [*at[1:], *[np.ones(1)] * (not has_sigma)]
        jet = _summed(standard, at[0] + combination(slopes, own), event[rows], own[:free])
        if has_sigma:
            v, r = at[-1][:, 0], failed[rows]
            jet.value[:] += r * np.log(v)
            jet.gradient[-1] += r / v
            jet.parts[-1] -= r / (v * v)
        return jet * (-1 / units[rows])

    def parameters(point: Array, rows: Rows) -> Parameters:
        sigma = unit[rows] / (point[-1] if has_sigma else 1)
        gammas = [each / spread[rows] for each, spread in zip(point[1:], x.spread, strict=False)]
        mu = -sigma * (point[0] - combination(gammas, x.centre[:, rows]))
        betas = gammas if family.effect == "hazard" else [-sigma * each for each in gammas]
        return (mu, sigma, *betas) if has_sigma else (np.exp(-mu - origin[rows]), *betas)

    start = np.zeros((1 + free, len(y)))
    start[-1] = has_sigma
    tied = has_sigma & (y[np.arange(len(y)), samples.event.argmax(axis=1)] >= y[:, -1])
    failures = {NO_FAILURES: failed == 0, CONSTANT: x.constant, NO_SPREAD: tied}
    parameterisation = LinearParameterisation(start, parameters, origin if has_sigma else 0)
    criterion = Criterion(function, samples.n // 3 + 1)
    return concave_maximum(
        family, parameterisation, criterion, search=search, units=units, known_failures=failures
    )


def _summed(standard: Standard, z: Array, event: Array, columns: Sequence[Array] | Array) -> Jet:
    """The log-likelihood of z, as a jet in an intercept and the coefficients of the columns."""
    if isinstance(standard, SmallestExtreme):
        curvature = -np.exp(z)
        value, slope = row_dot(event, z) + row_sum(curvature), event + curvature
    else:
        terms, (slope, curvature), censored = (
            standard.log_pdf(z),
            standard.pdf_slopes(z),
            event == 0,
        )
        terms[censored], slope[censored], curvature[censored] = standard.sf_curve(z[censored])
        value = row_sum(terms)
    parts = [value, row_sum(slope), *row_dot(np.asarray(columns), slope)]
    parts += [row_sum(curvature), *row_dot(np.asarray(columns), curvature)]
    for index, column in enumerate(columns):
        parts += [*row_dot(np.asarray(columns[index:]), curvature * column)]
    return Jet(np.array(parts))
