"""The values that a design's formulas take for each unit of a batch."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from estimators.basics.arrays import Array, Real
from estimators.designs.draws import draw
from estimators.designs.source import Source
from estimators.formulas.formula import Formula, Step

LIFETIME = "x"
OF_THE_SAMPLE = ("order", "sample_quantile")
NOT_DRAWS = ("quantile", *OF_THE_SAMPLE)  # These are the calls that make no random draw.
_ROUNDING = 1e-9  # A product such as 0.7·30 is this close to the whole number that it stands for.


@dataclass
class Units:
    """Some units with their lifetimes and covariates, in arrays of the shape (sample, unit).

    A formula can use the value of another, as `end: entry + 5` does. So each is drawn only once.
    """

    formulas: Mapping[str, Formula]
    source: Source  # It supplies the uniforms for the draws, and the true quantiles.
    x: Array
    covariates: Mapping[str, Array]
    known: dict[str, Real] = field(default_factory=dict)  # These formulas have been evaluated.

    def get(self, name: str, default: Real = None) -> Real:
        """Return the value of a formula for each unit, or `default` if the design lacks it."""
        if name not in self.formulas:
            return default
        if name not in self.known:
            self.known[name] = self.anew(name)
        return self.known[name]

    def anew(self, name: str) -> Real:
        """Evaluate a formula with fresh draws."""
        formula = self.formulas[name]
        values = {LIFETIME: self.x, **self.covariates}
        values |= {x: self.get(x) for x in formula.names if x not in values}

        def call(step: Step, unnamed: list[Real], named: dict[str, Real]) -> Real:
            if step.word not in NOT_DRAWS:
                return draw(step, unnamed, named, self.source.uniforms())
            (at,) = unnamed
            if step.word == "order":
                if not np.all(is_whole(at) & (at > 0.5) & (at < self.x.shape[1] + 0.5)):
                    raise formula.error(
                        step, f"k must be a whole number from 1 to {self.x.shape[1]}"
                    )
                return self._order(np.rint(at) - 1)
            if not np.all((at >= 0) & (at <= 1)):
                raise formula.error(step, "a level lies between 0 and 1, as 0.9 does")
            return self._true_quantile(at) if step.word == "quantile" else self._sample_quantile(at)

        value = formula.value(values, call)
        if np.isnan(value).any():
            raise formula.error(
                formula.steps[-1], "this has no value for some units. Is an argument out of range?"
            )
        return value

    @cached_property
    def _ordered(self) -> Array:
        return np.sort(self.x, axis=1)

    def _order(self, place: Real) -> Array:
        """Return the order statistics at these places, which count from 0."""
        index = np.asarray(place, dtype=np.intp) + np.zeros((len(self.x), 1), dtype=np.intp)
        return np.take_along_axis(self._ordered, index, axis=1)

    def _sample_quantile(self, p: Real) -> Array:
        """Return R's type 7 quantile, at the place p·(n − 1) among the ordered values."""
        place = p * (self.x.shape[1] - 1)
        place = np.where(is_whole(place), np.rint(place), place)
        below, above = self._order(np.floor(place)), self._order(np.ceil(place))
        return np.where(below == above, below, below + (place % 1) * (above - below))

    def _true_quantile(self, p: Real) -> Real:
        planned = self.source.planned
        low, high = planned.family.widest_support
        inner = planned.quantile(np.where((p > 0) & (p < 1), p, 0.5))
        return np.where(p == 0, low, np.where(p == 1, high, inner))[()]


def is_whole(value: Real) -> Real:
    """Tell where a value is a whole number, but for rounding."""
    return np.abs(value - np.rint(value)) < _ROUNDING * np.maximum(np.abs(value), 1)
