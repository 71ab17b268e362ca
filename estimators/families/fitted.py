"""The population of a bootstrap: a fitted distribution, from which many samples are drawn."""

from dataclasses import dataclass

import numpy as np

from estimators.basics.arrays import Array, Real
from estimators.families.base import Distribution

_FEWEST_DRAWS = 2000  # For fewer, a table costs more than it saves.
_SCAN = np.sinh(np.linspace(-7, 7, 129))  # On the stretched support, this reaches ±548.
_ZOOMS = 3
_TABLE = 4097
_TOLERANCE = 1e-5  # A drawn value's cumulative hazard may be off by this share.


@dataclass(frozen=True)
class Fitted(Distribution):
    """A distribution that was estimated from a sample, and that an estimator may start from."""

    def quantile(self, p: Real) -> Real:
        """Return quantiles to draw by. Without a formula, a table is far faster than inversion."""
        if np.size(p) < _FEWEST_DRAWS or self.family.defines("quantile"):
            return super().quantile(p)
        x = self._from_table(np.log(-np.log1p(-p)))
        return super().quantile(p) if x is None else x

    @np.errstate(all="ignore")
    def _from_table(self, goal: Array) -> Array | None:
        """Interpolate x in ln(−ln S), which is nearly linear. Return None if that is too rough."""
        support = self.family.support_at(self.parameters)

        def log_hazard(t: Array) -> Array:
            return np.asarray(np.log(-self.log_sf(support.from_line(t))))

        t = _SCAN
        for points in (*[len(_SCAN)] * _ZOOMS, 2 * _TABLE - 1):
            values = log_hazard(t)
            below, above = t[values < goal.min()], t[values > goal.max()]
            if not below.size or not above.size:
                return None
            t = np.linspace(below[-1], above[0], points)
        # Every other point makes the table, and those between them test it.
        values = log_hazard(t)
        table, between = values[::2], values[1::2]
        if not (np.abs((table[1:] + table[:-1]) / 2 - between) < _TOLERANCE).all():
            return None
        return np.asarray(support.from_line(np.interp(goal, table, t[::2])))
