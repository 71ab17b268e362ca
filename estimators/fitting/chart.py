"""How the solver sees a family on one batch: its coordinates, its starts and its derivatives."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from estimators.basics.arrays import Array, Mask, Rows
from estimators.families.base import Parameters
from estimators.families.laws import ExactLaw, Law
from estimators.families.ranges import REAL, Range
from estimators.fitting.formula import Formula
from estimators.fitting.frame import Frame, Ruler
from estimators.solver.jets import Jet, combination
from estimators.solver.quadratic import Axes, Objective


class Chart(ABC):
    """A point has the shape (coordinate, row)."""

    size: int  # how many coordinates are free
    law: Law
    frame: Frame
    ruler: Ruler
    horizon: Array | None = None
    may_overshoot = False  # the first start can lie beyond a peak, on the way to a limit
    # Standard errors come from the Hessian before the last step, which must be this short.
    tolerance: float

    @abstractmethod
    def objective(self, formula: Formula) -> Objective: ...

    @abstractmethod
    def first_start(self, formula: Formula, rows: Array) -> Array: ...

    @abstractmethod
    def other_starts(self, formula: Formula, rows: Array) -> list[Array]: ...

    @abstractmethod
    def parameters(self, point: Array, rows: Rows = slice(None)) -> Parameters: ...

    @abstractmethod
    def slopes(self, point: Array, axes: Axes) -> Array:
        """The derivative of each parameter along each axis: (parameter, axis, row)."""

    def is_sound(self, point: Array, rows: Array) -> Mask:
        """Whether the family's formulas still hold there, in floating point."""
        return np.ones(len(rows), dtype=bool)

    def possible(self, target: str) -> Range:
        """The values of a target that the data leave possible."""
        return REAL

    def through(self, y: Array, p: Array) -> Array:
        """The point at which F(y) = p for two values, along the first axis. NaN if not known."""
        return np.full((self.size, y.shape[1]), np.nan)


class ExactChart(Chart):
    """For a family with derivatives in closed form."""

    law: ExactLaw
    tolerance = 3e-6

    def __init__(self, law: ExactLaw, frame: Frame, truncated: Mask) -> None:
        self.law, self.frame, self._truncated = law, frame, truncated
        self.ruler, self.size = Ruler(frame.centre, law.unit(frame.spread)), len(law.starts()[0])

    def objective(self, formula: Formula) -> Objective:
        def objective(rows: Rows, point: Array, near: Axes) -> Jet:
            natural = self.law.natural(Jet.variables(point), self._truncated[rows])
            return formula(rows, [each.value[:, None] for each in natural]).at(*natural)

        return objective

    def first_start(self, formula: Formula, rows: Array) -> Array:
        return repeated(self.law.starts()[0], rows)

    def other_starts(self, formula: Formula, rows: Array) -> list[Array]:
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
        return self.law.parameters(natural, self.ruler.origin[rows], self.ruler.unit[rows])


def repeated(start: Sequence[float] | Array, rows: Array) -> Array:
    return np.repeat(np.array(start, dtype=float)[:, None], len(rows), axis=1)
