"""The laws whose variables are a family's own parameters.

`ValueOnlyLaw` calls the family's log density and log tails, and returns jets that hold only a
value. A criterion is then differentiated as a whole, by finite differences. `SymbolicLaw` gives the
same values with their exact derivatives.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from estimators.basics.arrays import Array
from estimators.families.base import Family, within_support
from estimators.families.laws import Law, Variables
from estimators.families.regression import Conditional, Effect
from estimators.families.symbolic import SymbolicFamily, symbolic_twin
from estimators.formulas.forms import LogFunction
from estimators.formulas.program import Program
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

    def __post_init__(self) -> None:
        # A user's formulas keep more digits as expressions than as they are written.
        object.__setattr__(self, "family", symbolic_twin(self.family) or self.family)

    def log_density(self, y: Array, at: Variables) -> Jet:
        return self._jet("log_pdf", y, at)

    def log_sf(self, y: Array, at: Variables) -> Jet:
        return _floored(self._jet("log_sf", y, at))

    def log_cdf(self, y: Array, at: Variables) -> Jet:
        return _floored(self._jet("log_cdf", y, at))

    def log_entry(self, y: Array, at: Variables) -> Jet:
        """Return ln S at an entry time, or NaN where S is too small to divide by accurately."""
        family, log_sf = self.family, self._jet("log_sf", y, at)
        has_digits = (
            family.keeps_upper_tail
            if isinstance(family, SymbolicFamily)
            else family.defines("log_sf")
        )
        least = _LEAST_LOG_SF if has_digits else _LEAST_FROM_CDF
        return Jet(np.where(log_sf.value < least, np.nan, log_sf.parts))

    def _as_divisor(self, log_p: Jet) -> Jet:
        """Return the log probability of a window, or NaN where it is too small to divide by."""
        return Jet(np.where(log_p.value < _LEAST_WINDOW, np.nan, log_p.parts))

    def _jet(self, function: LogFunction, y: Array, at: Variables) -> Jet:
        return Jet(self._values(function, y, at)[None])

    def _values(self, function: str, y: Array, at: Variables) -> Array:
        """Evaluate the family's function of that name, allowing for a support that moves."""
        if self.family.has_moving_support:
            return np.asarray(within_support(self.family, function, y, tuple(at)))
        return np.asarray(getattr(self.family, function)(y, *at))


def _floored(log_tail: Jet) -> Jet:
    if (is_low := log_tail.value < _FLOOR).any():
        log_tail = Jet(np.where(is_low, 0, log_tail.parts))
        log_tail.value[is_low] = _FLOOR
    return log_tail


@dataclass(frozen=True)
class SymbolicLaw(ValueOnlyLaw):
    """A law whose jets are in each parameter, or in its logarithm if `is_on_log_scale` says so."""

    family: SymbolicFamily
    programs: Mapping[LogFunction, Program]

    @classmethod
    def of(cls, family: Family) -> "SymbolicLaw | None":
        """Return the law, or None if the family cannot be traced or differentiated."""
        twin = symbolic_twin(family)
        return cls(twin, twin.jet_programs) if twin and twin.jet_programs else None

    def _jet(self, function: LogFunction, y: Array, at: Variables) -> Jet:
        value, *derivatives = self.programs[function](y, *at)
        return Jet.of(np.broadcast_to(value, np.broadcast(y, *at).shape), *derivatives)


@dataclass(frozen=True)
class RegressionLaw(ValueOnlyLaw):
    """A `ValueOnlyLaw` with one more variable at the end: each unit's linear predictor x·β."""

    effect: Effect

    def _values(self, function: str, y: Array, at: Variables) -> Array:
        units = Conditional(self.family, tuple(at[:-1]), at[-1], self.effect)
        if function == "log_cdf":
            return np.asarray(np.log(-np.expm1(units.log_sf(y))))
        return np.asarray(getattr(units, function)(y))
