"""The fast path for regressions whose log-likelihood is concave in a linear predictor.

For right-censored data from a location-scale family, write z = u + Σ γ·x + v·y, where x are the
standardised covariates and y is the standardised time or log time. With r failures, and the
standard density f and survival function S, the log-likelihood is

    r·ln v + Σ ln f(z) over the failures + Σ ln S(z) over the suspensions.

It is concave in (u, γ, v) if f is log-concave. The solver works directly in these coefficients,
with exact derivatives. Cox's model uses the same parameterisation and maximiser.

Reference: Pratt (1981), Concavity of the log likelihood.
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

_STEP = 1e-5  # This is the step of the central differences in `slopes`.


class LinearParameterisation(Parameterisation):
    """A parameterisation whose coordinates are the criterion's own variables, the coefficients."""

    tolerance = 1e-6

    def __init__(
        self,
        start: Array,
        parameters: Callable[[Array, Rows], Parameters],
        shift: Array | float = 0,
    ) -> None:
        """Take the starting point, and the function that maps a point and rows to the parameters.

        `shift` is added to the first parameter afterwards. It is kept out of the finite differences
        in `slopes`, where a large shift would cost digits.
        """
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
    """Maximise a concave log-likelihood.

    `criterion` is minus the log-likelihood divided by `units`. `known_failures` marks the rows
    whose data show that no estimate exists.
    """
    every = np.ones(len(units), dtype=bool)
    problem = Problem(
        family=family,
        parameterisation=parameterisation,
        search=replace(search, start=None),  # Every start leads to the same maximum.
        units=units,
        known_failures=known_failures,
        optimum_may_be_a_limit=every,
        use_multistart=~every,
    )
    return problem.maximum(problem.solve(criterion), criterion)


def standard_of(family: Regression) -> Standard | None:
    """Return the standard distribution of the errors, or None if the fast path does not apply.

    The model must be linear in the time or its logarithm, with a log-concave error density. An
    effect on the hazard is of that form only for the smallest extreme value distribution.
    """
    base = family.base
    standard = base.standard if isinstance(base, LocationScale) else None
    if isinstance(base, Exponential):
        standard = SmallestExtreme()
    if standard is None or not standard.is_log_concave:
        return None
    return standard if family.effect == "time" or isinstance(standard, SmallestExtreme) else None


def linear_maximum(samples: RightCensored, family: Regression, search: SearchOptions) -> Estimate:
    """Return the maximum-likelihood estimates of a linear model. The exponential has v = 1."""
    standard = standard_of(family)
    assert standard is not None
    x = StandardisedCovariates.of(samples.covariates, family.covariates)
    has_sigma = len(family.base.ranges) > 1
    y, event = family.transform(samples.time), samples.event.astype(float)
    failed = row_sum(event)
    units = np.maximum(failed, 1)
    # y is standardised by the fit without covariates, so that u = 0, γ = 0, v = 1 is that fit.
    if has_sigma:
        origin, unit, _, converged = fit_censored(CensoredLikelihood(standard, y, event))
        origin = np.where(converged, origin, y[:, -1])
        unit = np.where(converged, unit, y[:, -1] - y[:, 0])
    else:
        origin, unit = np.log(row_sum(samples.time) / units), np.ones(len(y))
    columns = np.concatenate([x.columns, [(y - origin[:, None]) / unit[:, None]]])
    # The last column is y. Its coefficient v is free only if the family has a sigma.
    free = len(columns) if has_sigma else len(columns) - 1

    def function(rows: Rows, at: Variables) -> Jet:
        design = columns[:, rows]
        coefficients = list(at[1:])
        if not has_sigma:
            coefficients.append(np.ones(1))
        z = at[0] + combination(coefficients, design)
        jet = _log_likelihood_jet(standard, z, event[rows], design[:free])
        if has_sigma:  # Add the Jacobian term r·ln v and its derivatives.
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
    tied = np.zeros(len(y), dtype=bool)
    if has_sigma:
        start[-1] = 1
        first_failure = y[np.arange(len(y)), samples.event.argmax(axis=1)]
        tied = first_failure >= y[:, -1]
    failures = {NO_FAILURES: failed == 0, CONSTANT: x.constant, NO_SPREAD: tied}
    parameterisation = LinearParameterisation(start, parameters, shift=origin if has_sigma else 0)
    criterion = Criterion(function, width=samples.n // 3 + 1)
    return concave_maximum(
        family, parameterisation, criterion, search=search, units=units, known_failures=failures
    )


def _log_likelihood_jet(
    standard: Standard, z: Array, event: Array, columns: Sequence[Array] | Array
) -> Jet:
    """Return Σ ln f(z) over the failures plus Σ ln S(z) over the suspensions.

    The result is a jet in the intercept of z and the coefficients of the columns.
    """
    if isinstance(standard, SmallestExtreme):
        curvature = -np.exp(z)  # Each term is event·z − exp(z).
        value, slope = row_dot(event, z) + row_sum(curvature), event + curvature
    else:
        terms = standard.log_pdf(z)
        slope, curvature = standard.pdf_slopes(z)
        censored = event == 0
        terms[censored], slope[censored], curvature[censored] = standard.sf_curve(z[censored])
        value = row_sum(terms)
    parts = [value, row_sum(slope), *row_dot(np.asarray(columns), slope)]
    parts += [row_sum(curvature), *row_dot(np.asarray(columns), curvature)]
    for index, column in enumerate(columns):
        parts += [*row_dot(np.asarray(columns[index:]), curvature * column)]
    return Jet(np.array(parts))
