"""The law of a family that has no derivatives in closed form.

It calls the family's own log density and log tails, and returns jets that hold only a value. The
criterion is then differentiated as a whole, by finite differences.
"""

from dataclasses import dataclass

import numpy as np

from estimators.basics.arrays import Array
from estimators.families.base import Family, within_support
from estimators.families.laws import Law, Variables
from estimators.families.regression import Conditional, Effect
from estimators.solver.jets import Jet

_FLOOR = -1e130  # Log tails stop here, so that an empty class far out adds 0 and not NaN.
# Below this ln S, a difference of two such values has too few digits to differentiate.
_LEAST_LOG_SF = -1e6
_LEAST_FROM_CDF = -16  # This takes the place of `_LEAST_LOG_SF` where S is computed as 1 − F.
# A log probability below this may be only a floor. Dividing by it would give a spuriously good fit.
_LEAST_WINDOW = -300


@dataclass(frozen=True)
class ValueOnlyLaw(Law):
    """A law whose variables are the family's parameters, and whose jets have no derivatives."""

    family: Family

    def log_density(self, y: Array, at: Variables) -> Jet:
        return Jet(self._values("log_pdf", y, at)[None])

    def log_sf(self, y: Array, at: Variables) -> Jet:
        return Jet(np.maximum(self._values("log_sf", y, at), _FLOOR)[None])

    def log_cdf(self, y: Array, at: Variables) -> Jet:
        return Jet(np.maximum(self._values("log_cdf", y, at), _FLOOR)[None])

    def log_entry(self, y: Array, at: Variables) -> Jet:
        """Return ln S at an entry time, or NaN where S is too small to divide by accurately."""
        least = _LEAST_LOG_SF if self.family.defines("log_sf") else _LEAST_FROM_CDF
        log_sf = self._values("log_sf", y, at)
        return Jet(np.where(log_sf < least, np.nan, log_sf)[None])

    def _as_divisor(self, log_p: Jet) -> Jet:
        """Return the log probability of a window, or NaN where it is too small to divide by."""
        return Jet(np.where(log_p.parts < _LEAST_WINDOW, np.nan, log_p.parts))

    def _values(self, function: str, y: Array, at: Variables) -> Array:
        """Evaluate the family's function of that name, allowing for a support that moves."""
        if self.family.has_moving_support:
            return np.asarray(within_support(self.family, function, y, tuple(at)))
        return np.asarray(getattr(self.family, function)(y, *at))


@dataclass(frozen=True)
class RegressionLaw(ValueOnlyLaw):
    """A `ValueOnlyLaw` with one more variable at the end: each unit's linear predictor x·β."""

    effect: Effect

    def _values(self, function: str, y: Array, at: Variables) -> Array:
        units = Conditional(self.family, tuple(at[:-1]), at[-1], self.effect)
        if function == "log_cdf":
            return np.asarray(np.log(-np.expm1(units.log_sf(y))))
        return np.asarray(getattr(units, function)(y))
