"""The range of a parameter or of a support, and a smooth map onto it from the real line."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from estimators.basics.arrays import Real
from estimators.solver.jets import Jet


class Range(NamedTuple):
    """An open interval. Its ends can be arrays, with a value for each sample."""

    low: Any
    high: Any

    def holds(self, value: Real) -> Real:
        """Tell whether each value lies strictly inside the interval."""
        return (value > self.low) & (value < self.high)

    def distance_to_end(self, value: Real) -> Real:
        """Return the distance from each value to the nearer end."""
        return np.minimum(value - self.low, self.high - value)

    @property
    def _has_finite_ends(self) -> tuple[bool, bool]:
        return bool(np.any(np.isfinite(self.low))), bool(np.any(np.isfinite(self.high)))

    def from_line(self, t: Real) -> Real:
        """Map a real t into the interval.

        A finite end is approached as exp(−|t|), and an infinite end as exp(|t|). The solver relies
        on these rates to recognise an optimum at a limit.
        """
        match self._has_finite_ends:
            case True, True:
                return self.low + (self.high - self.low) * special.expit(t)
            case True, False:
                return self.low + np.exp(t)
            case False, True:
                return self.high - np.exp(-t)
        return np.sinh(t)

    def jet_from_line(self, t: Jet) -> Jet:
        """Return `from_line` of a jet, with its derivatives."""
        match self._has_finite_ends:  # This is the ratio of the second derivative to the first.
            case True, True:
                bend: Real = -np.tanh(t.value / 2)
            case False, False:
                bend = np.tanh(t.value)
            case has_low, _:
                bend = 1 if has_low else -1
        slope = np.exp(self.log_slope(t.value))
        return t.chain(self.from_line(t.value), slope, slope * bend)

    def to_line(self, value: Real) -> Real:
        """Map a value in the interval to the real line. This is the inverse of `from_line`."""
        has_low, has_high = self._has_finite_ends
        if not has_low and not has_high:
            return np.arcsinh(value)
        above = np.log(value - self.low) if has_low else 0
        return above - np.log(self.high - value) if has_high else above

    def log_slope(self, t: Real) -> Real:
        """Return the logarithm of the derivative of `from_line` at t."""
        match self._has_finite_ends:
            case True, True:
                return np.log(self.high - self.low) + special.log_expit(t) + special.log_expit(-t)
            case True, False:
                return t
            case False, True:
                return -t
        return np.log(np.cosh(t))


POSITIVE, REAL, UNIT = Range(0.0, np.inf), Range(-np.inf, np.inf), Range(0.0, 1.0)
NAMED = {"positive": POSITIVE, "real": REAL, "unit": UNIT}
