"""The law of a family that is known by its values alone."""

from dataclasses import dataclass

import numpy as np

from estimators.basics.arrays import Array
from estimators.families.base import Family, within_support
from estimators.families.laws import Law, Variables
from estimators.families.regression import Conditional, Effect
from estimators.solver.jets import Jet

_FLOOR = -1e130  # of a log tail, so that an empty class far out adds 0 and not NaN
_LEAST_LOG_SF = -1e6  # below it, a difference of two has too few digits to differentiate
_LEAST_FROM_CDF = -16  # the same, where S is computed as 1 − F
_LEAST_WINDOW = -300  # below it a probability may be a floor, and dividing by that fakes a fit


@dataclass(frozen=True)
class PlainLaw(Law):
    """Its variables are the family's parameters, and its jets are plain values."""

    family: Family

    def log_density(self, y: Array, at: Variables) -> Jet:
        return Jet(self._values("log_pdf", y, at)[None])

    def log_sf(self, y: Array, at: Variables) -> Jet:
        return Jet(np.maximum(self._values("log_sf", y, at), _FLOOR)[None])

    def log_cdf(self, y: Array, at: Variables) -> Jet:
        return Jet(np.maximum(self._values("log_cdf", y, at), _FLOOR)[None])

    def log_entry(self, y: Array, at: Variables) -> Jet:
        least = _LEAST_LOG_SF if self.family.defines("log_sf") else _LEAST_FROM_CDF
        log_sf = self._values("log_sf", y, at)
        return Jet(np.where(log_sf < least, np.nan, log_sf)[None])

    def _as_divisor(self, log_p: Jet) -> Jet:
        return Jet(np.where(log_p.parts < _LEAST_WINDOW, np.nan, log_p.parts))

    def _values(self, function: str, y: Array, at: Variables) -> Array:
        if self.family.has_moving_support:
            return np.asarray(within_support(self.family, function, y, tuple(at)))
        return np.asarray(getattr(self.family, function)(y, *at))


@dataclass(frozen=True)
class RegressionLaw(PlainLaw):
    """Its last variable is each unit's x·β."""

    effect: Effect

    def _values(self, function: str, y: Array, at: Variables) -> Array:
        units = Conditional(self.family, tuple(at[:-1]), at[-1], self.effect)
        if function == "log_cdf":
            return np.asarray(np.log(-np.expm1(units.log_sf(y))))
        return np.asarray(getattr(units, function)(y))
