"""The coordinates in which the solver fits a family to one batch.

The solver works in unconstrained coordinates, on standardised data. A `Parameterisation` maps those
coordinates to the family's parameters, chooses the starting points, and supplies the derivatives of
a criterion, either in closed form or by central differences.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial

import numpy as np

from estimators.basics.arrays import Array, Mask, Rows
from estimators.families.base import Family, Parameters
from estimators.families.laws import ExactLaw, Law
from estimators.families.ranges import REAL, Range
from estimators.fitting.criterion import Criterion
from estimators.fitting.standardisation import DataScale, Standardisation
from estimators.solver.differences import differenced, differenced_despite_noise
from estimators.solver.jets import Jet, combination
from estimators.solver.newton import minimise
from estimators.solver.quadratic import Axes, Objective

_SHORT_STEP = 1e-4  # This is the step of the forward differences in `reach`.
# A parameter counts as fixed if a unit step moves it by less than this share of its value.
_LEAST_REACH = _SHORT_STEP**3
_MATCH_TOLERANCE = 1e-4  # `point_of` stops at a step this short, since its result is only a start.


class Parameterisation(ABC):
    """A map from the solver's coordinates to a family's parameters, for each sample of a batch.

    A point has the shape (coordinate, row). `rows` names the samples that its columns belong to.
    """

    size: int  # The number of coordinates, which is the number of free parameters.
    law: Law
    data_scale: DataScale
    standardise: Standardisation
    # The lowest and highest values at which the family's formulas hold: (2, coordinate).
    coordinate_range: Array | None = None
    limit_axis: int | None = None  # The coordinate along which every limit lies, if there is one.
    may_overshoot = False  # Whether the first start can lie beyond a peak, towards a limit.
    # Whether rounding or a kink can make the finite differences show a peak that is not there.
    may_fake_a_peak = False
    has_exact_derivatives = True
    # Standard errors come from the Hessian before the last step, which must be this short.
    tolerance: float

    @abstractmethod
    def objective(self, criterion: Criterion) -> Objective:
        """Return the criterion as a function of the coordinates, with its gradient and Hessian."""

    @abstractmethod
    def first_start(self, criterion: Criterion, rows: Array) -> Array:
        """Return the most promising starting point for each of the rows."""

    @abstractmethod
    def other_starts(self, criterion: Criterion, rows: Array) -> list[Array]:
        """Return further starting points, for rows where one search is not enough."""

    @abstractmethod
    def parameters(self, point: Array, rows: Rows = slice(None)) -> Parameters:
        """Return the family's parameters at a point, on the original scale of the data."""

    @abstractmethod
    def slopes(self, point: Array, axes: Axes) -> Array:
        """Return the derivative of each parameter along each axis: (parameter, axis, row)."""

    def start_near(self, parameters: Parameters, criterion: Criterion, rows: Array) -> Array:
        """Return a start for samples that were drawn at these parameters, by default the usual."""
        return self.first_start(criterion, rows)

    def values(self, criterion: Criterion, rows: Rows, points: Array) -> Array:
        """Return the values of the criterion, without derivatives, at several points for each row.

        `points` has the shape (coordinate, point, row), and the result has the shape (point, row).
        """
        near = Axes.unit(len(points), points.shape[-1])
        return np.array(
            [self.objective(criterion)(rows, x, near).value for x in points.swapaxes(0, 1)]
        )

    def reach(self, point: Array, rows: Array) -> Array:
        """Return each parameter's largest absolute derivative with respect to one coordinate.

        The result has the shape (parameter, row).
        """
        around = point[:, None] + _SHORT_STEP * np.eye(self.size, self.size + 1)[..., None]
        values = np.array(np.broadcast_arrays(*self.parameters(around, rows)))
        return np.asarray(np.abs(values[:, :-1] - values[:, -1:]).max(axis=1) / _SHORT_STEP)

    def point_of(self, family: Family, parameters: Parameters, near: Array, rows: Array) -> Array:
        """Return the point whose parameters best match these, by least squares from `near`."""
        reach = self.reach(near, rows)
        start = self.parameters(near, rows)

        def distance(some: Rows, points: Array) -> Array:
            found = self.parameters(points, rows[some])
            total = np.zeros(points.shape[1:])
            for index, limits in enumerate(family.ranges.values()):
                residual = limits.to_line(found[index]) - limits.to_line(parameters[index])
                if limits == REAL:
                    residual = np.arcsinh((found[index] - parameters[index]) / reach[index, some])
                is_free = reach[index, some] > _LEAST_REACH * np.abs(start[index][some])
                total += np.where(is_free, residual * residual, 0)
            return total

        def objective(some: Rows, point: Array, axes: Axes) -> Jet:
            return differenced(partial(distance, some), point, axes)

        never = np.zeros(len(rows), dtype=bool)
        return minimise(objective, near, tolerance=_MATCH_TOLERANCE, may_escape=never).point

    def is_accurate(self, point: Array, rows: Array) -> Mask:
        """Tell where the family's formulas are still accurate in floating point."""
        return np.ones(len(rows), dtype=bool)

    def possible(self, target: str) -> Range:
        """Return the range of values of a target that the data do not rule out."""
        return REAL

    def through(self, y: Array, p: Array) -> Array:
        """Return the point at which F(y) = p for two pairs (y, p), or NaN if it is not known.

        `y` holds standardised values. Both `y` and `p` have the shape (2, row).
        """
        return np.full((self.size, y.shape[1]), np.nan)


class DifferencedParameterisation(Parameterisation):
    """A parameterisation that differentiates the criterion by central differences."""

    has_exact_derivatives = False

    @abstractmethod
    def values(self, criterion: Criterion, rows: Rows, points: Array) -> Array:
        """Return the criterion at points of shape (coordinate, point, row), all in one call."""

    def objective(self, criterion: Criterion) -> Objective:
        def objective(rows: Rows, point: Array, near: Axes) -> Jet:
            if not self.may_fake_a_peak:
                return differenced(partial(self.values, criterion, rows), point, near)
            indices = np.arange(len(self.data_scale.centre))[rows]
            return differenced_despite_noise(
                lambda some, points: self.values(criterion, indices[some], points), point, near
            )

        return objective


class ExactParameterisation(Parameterisation):
    """The parameterisation of a family whose law has derivatives in closed form."""

    law: ExactLaw
    tolerance = 3e-6

    def __init__(self, law: ExactLaw, data_scale: DataScale, truncated: Mask) -> None:
        self.law, self.data_scale, self._truncated = law, data_scale, truncated
        self.standardise = Standardisation(data_scale.centre, law.unit(data_scale.spread))
        self.size = len(law.starts()[0])

    def objective(self, criterion: Criterion) -> Objective:
        def objective(rows: Rows, point: Array, near: Axes) -> Jet:
            natural = self.law.natural(Jet.variables(point), self._truncated[rows])
            return criterion(rows, [each.value[:, None] for each in natural]).at(*natural)

        return objective

    def first_start(self, criterion: Criterion, rows: Array) -> Array:
        return repeated(self.law.starts()[0], rows)

    def other_starts(self, criterion: Criterion, rows: Array) -> list[Array]:
        return [repeated(start, rows) for start in self.law.starts()[1:]]

    def through(self, y: Array, p: Array) -> Array:
        return self.law.through(y, p, self._truncated)

    def parameters(self, point: Array, rows: Rows = slice(None)) -> Parameters:
        return tuple(each.value for each in self._parameter_jets(point, rows))

    def slopes(self, point: Array, axes: Axes) -> Array:
        directions = axes.directions.swapaxes(0, 1)
        return np.array(
            [combination(x.gradient, directions) for x in self._parameter_jets(point, slice(None))]
        )

    def _parameter_jets(self, point: Array, rows: Rows) -> Sequence[Jet]:
        """Return each of the family's parameters as a jet in the coordinates."""
        natural = self.law.natural(Jet.variables(point), self._truncated[rows])
        return self.law.parameters(
            natural, self.standardise.origin[rows], self.standardise.unit[rows]
        )


def repeated(start: Sequence[float] | Array, rows: Array) -> Array:
    """Return the same starting point for each of the rows, with the shape (coordinate, row)."""
    return np.repeat(np.array(start, dtype=float)[:, None], len(rows), axis=1)
