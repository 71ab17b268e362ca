"""A survival curve, as a user's estimator returns it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from estimators.curves.steps import StepCurves

_ROUNDING = 1e-9  # A curve may rise, or leave the range from 0 to 1, by this much.


@dataclass(frozen=True)
class Curve:
    """A survival curve that falls in steps. An estimator can return one in place of estimates.

    Every target that is not a parameter or a hazard follows from it, as from "kaplan_meier". The
    curve is 1 before its first time, and stays level after its last.

    Parameters
    ----------
    time : array_like
        The times in rising order, with shape (points,) or, for a batch, (samples, points). End with
        the last time that was observed: for "mean" and "sd", any mass that is left stands there.
    sf : array_like
        The value of the curve from each time on.
    se : array_like, optional
        The standard error of each value. The steps of ln S are taken to be independent, as they are
        in Greenwood's formula, and that gives the standard error of every target.

    Examples
    --------
    >>> import numpy as np
    >>> import censim
    >>> @censim.estimator(can=("nonparametric", "standard_errors"))
    ... def nelson_aalen(sample):
    ...     at_risk = np.arange(sample.n, 0, -1)
    ...     sf = np.exp(-np.cumsum(sample.event / at_risk))
    ...     se = sf * np.sqrt(np.cumsum(sample.event / at_risk**2))
    ...     return censim.Curve(sample.time, sf, se)
    >>> data = censim.observations([3, 5, 8, 12, 20], event=[1, 1, 0, 1, 0])
    >>> fit = censim.fit(data, method="nelson_aalen")
    >>> print(round(fit["rmst10"], 3), round(fit.standard_error("rmst10"), 3))
    7.826 1.252
    """

    time: ArrayLike
    sf: ArrayLike
    se: ArrayLike | None = None


def as_steps(curve: Curve, size: int) -> StepCurves:
    """Return the curves of a batch of `size` samples. Raise ValueError for an impossible one."""

    def table(values: Any) -> Any:
        return np.atleast_2d(np.array(values, dtype=float))

    time, sf = table(curve.time), table(curve.sf)
    if sf.ndim != 2 or len(sf) != size or not sf.size or time.shape[-1] != sf.shape[-1]:
        raise ValueError(f"a curve needs a value at each time, not {sf.shape} at {time.shape}")
    time = np.broadcast_to(time, sf.shape)
    if not np.isfinite(time).all() or (np.diff(time) < 0).any():
        raise ValueError("a curve's times must be finite, and in rising order")
    if not ((np.diff(sf, prepend=1) <= _ROUNDING) & (sf >= -_ROUNDING)).all():
        raise ValueError("a curve must lie between 0 and 1, and never rise")
    sf = np.minimum.accumulate(np.clip(sf, 0, 1), axis=1)
    if curve.se is None:
        return StepCurves(time, sf)
    if (se := table(curve.se)).shape != sf.shape or ((se < 0) & (sf > 0)).any():
        raise ValueError("a curve needs a standard error of 0 or more at each time")
    steps = np.where(sf > 0, np.diff((se / sf) ** 2, prepend=0), 0)
    if (steps < -_ROUNDING).any():
        raise ValueError("a curve's se/sf must never fall, as with Greenwood's formula")
    return StepCurves(time, sf, np.sqrt(np.maximum(steps, 0)))
