"""The values that a parameter can take, and a map onto them from the whole line."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from estimators.basics.arrays import Real


class Range(NamedTuple):
    """An open interval. Its ends can be arrays, with a value for each sample."""

    low: Any
    high: Any

    def holds(self, value: Real) -> Real:
        return (value > self.low) & (value < self.high)

    def room(self, value: Real) -> Real:
        """The distance to the nearer end."""
        return np.minimum(value - self.low, self.high - value)

    @property
    def _is_closed(self) -> tuple[bool, bool]:
        return bool(np.any(np.isfinite(self.low))), bool(np.any(np.isfinite(self.high)))

    def from_line(self, t: Real) -> Real:
        """Each end is approached as exp(−|t|), or as its reciprocal, as the solver expects."""
        match self._is_closed:
            case True, True:
                return self.low + (self.high - self.low) * special.expit(t)
            case True, False:
                return self.low + np.exp(t)
            case False, True:
                return self.high - np.exp(-t)
        return np.sinh(t)

    def to_line(self, value: Real) -> Real:
        has_low, has_high = self._is_closed
        if not has_low and not has_high:
            return np.arcsinh(value)
        above = np.log(value - self.low) if has_low else 0
        return above - np.log(self.high - value) if has_high else above

    def log_slope(self, t: Real) -> Real:
        """Of `from_line`."""
        match self._is_closed:
            case True, True:
                return np.log(self.high - self.low) + special.log_expit(t) + special.log_expit(-t)
            case True, False:
                return t
            case False, True:
                return -t
        return np.log(np.cosh(t))


POSITIVE, REAL, UNIT = Range(0.0, np.inf), Range(-np.inf, np.inf), Range(0.0, 1.0)
NAMED = {"positive": POSITIVE, "real": REAL, "unit": UNIT}
