"""How the solver sees a family on one batch: its coordinates, its starts and its derivatives."""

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

_SHORT_STEP = 1e-4


class Parameterisation(ABC):
    """A point has the shape (coordinate, row)."""

    size: int  # how many coordinates are free
    law: Law
    data_scale: DataScale
    standardise: Standardisation
    coordinate_range: Array | None = None
    limit_axis: int | None = None  # the coordinate along which every limit lies, if there is one
    may_overshoot = False  # the first start can lie beyond a peak, on the way to a limit
    may_fake_a_peak = False  # its derivatives are differences, which rounding or a kink can mislead
    # Standard errors come from the Hessian before the last step, which must be this short.
    tolerance: float

    @abstractmethod
    def objective(self, criterion: Criterion) -> Objective: ...

    @abstractmethod
    def first_start(self, criterion: Criterion, rows: Array) -> Array: ...

    @abstractmethod
    def other_starts(self, criterion: Criterion, rows: Array) -> list[Array]: ...

    @abstractmethod
    def parameters(self, point: Array, rows: Rows = slice(None)) -> Parameters: ...

    @abstractmethod
    def slopes(self, point: Array, axes: Axes) -> Array:
        """The derivative of each parameter along each axis: (parameter, axis, row)."""

    def values(self, criterion: Criterion, rows: Rows, points: Array) -> Array:
        """Evaluate the formula alone, at points of the shape (coordinate, any number, row)."""
        near = Axes.unit(len(points), points.shape[-1])
        return np.array(
            [self.objective(criterion)(rows, x, near).value for x in points.swapaxes(0, 1)]
        )

    def reach(self, point: Array, rows: Array) -> Array:
        """Tell how far a unit step from the point would move each parameter, at the most."""
        around = point[:, None] + _SHORT_STEP * np.eye(self.size, self.size + 1)[..., None]
        values = np.array(np.broadcast_arrays(*self.parameters(around, rows)))
        return np.asarray(np.abs(values[:, :-1] - values[:, -1:]).max(axis=1) / _SHORT_STEP)

    def point_of(self, family: Family, parameters: Parameters, near: Array, rows: Array) -> Array:
        """Find the point that comes nearest to these parameters, by least squares from `near`."""
        reach, start = self.reach(near, rows), self.parameters(near, rows)

        def distance(some: Rows, points: Array) -> Array:
            found, total = self.parameters(points, rows[some]), np.zeros(points.shape[1:])
            for index, limits in enumerate(family.ranges.values()):
                miss = limits.to_line(found[index]) - limits.to_line(parameters[index])
                if limits == REAL:
                    miss = np.arcsinh((found[index] - parameters[index]) / reach[index, some])
                is_free = reach[index, some] > _SHORT_STEP**3 * np.abs(start[index][some])
                total += np.where(is_free, miss * miss, 0)
            return total

        def objective(some: Rows, point: Array, axes: Axes) -> Jet:
            return differenced(partial(distance, some), point, axes)

        never = np.zeros(len(rows), dtype=bool)
        return minimise(objective, near, tolerance=1e-4, may_escape=never).point

    def is_sound(self, point: Array, rows: Array) -> Mask:
        """Whether the family's formulas still hold there, in floating point."""
        return np.ones(len(rows), dtype=bool)

    def possible(self, target: str) -> Range:
        """The values of a target that the data leave possible."""
        return REAL

    def through(self, y: Array, p: Array) -> Array:
        """The point at which F(y) = p for two values, along the first axis. NaN if not known."""
        return np.full((self.size, y.shape[1]), np.nan)


class DifferencedParameterisation(Parameterisation):
    """For a family that is known by its values, so that derivatives come from differences."""

    @abstractmethod
    def values(self, criterion: Criterion, rows: Rows, points: Array) -> Array: ...

    def objective(self, criterion: Criterion) -> Objective:
        def objective(rows: Rows, point: Array, near: Axes) -> Jet:
            if not self.may_fake_a_peak:
                return differenced(partial(self.values, criterion, rows), point, near)
            own = np.arange(len(self.data_scale.centre))[rows]
            return differenced_despite_noise(
                lambda some, points: self.values(criterion, own[some], points), point, near
            )

        return objective


class ExactParameterisation(Parameterisation):
    """For a family with derivatives in closed form."""

    law: ExactLaw
    tolerance = 3e-6

    def __init__(self, law: ExactLaw, data_scale: DataScale, truncated: Mask) -> None:
        self.law, self.data_scale, self._truncated = law, data_scale, truncated
        self.standardise, self.size = (
            Standardisation(data_scale.centre, law.unit(data_scale.spread)),
            len(law.starts()[0]),
        )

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
        return tuple(each.value for each in self._jets(point, rows))

    def slopes(self, point: Array, axes: Axes) -> Array:
        directions = axes.directions.swapaxes(0, 1)
        return np.array(
            [combination(x.gradient, directions) for x in self._jets(point, slice(None))]
        )

    def _jets(self, point: Array, rows: Rows) -> Sequence[Jet]:
        natural = self.law.natural(Jet.variables(point), self._truncated[rows])
        return self.law.parameters(
            natural, self.standardise.origin[rows], self.standardise.unit[rows]
        )


def repeated(start: Sequence[float] | Array, rows: Array) -> Array:
    return np.repeat(np.array(start, dtype=float)[:, None], len(rows), axis=1)
