"""Densities and probabilities of standardised values, as jets, without cancellation in a tail."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np

from estimators.basics.arrays import Array, Mask, Pair
from estimators.solver.jets import Jet

Variables = Sequence[Array]  # a law's own variables, each of which broadcasts against the values
Tails = tuple[Jet, Jet]
Starts = tuple[tuple[float, ...], ...]

_UNDERFLOW = -1e-100  # above this ln S, differences of S are about to vanish
_FAR_RIGHT = -100  # below this ln S, a difference of two loses digits that a flat fit needs
_NODES, _WEIGHTS = 0.5 + np.sqrt(0.15) * np.array([-1, 0, 1]), np.array([5, 8, 5]) / 18  # Gauss


class Law(ABC):
    """Every probability that an objective needs, from a density and the two tails."""

    @abstractmethod
    def log_density(self, y: Array, at: Variables) -> Jet: ...

    @abstractmethod
    def log_sf(self, y: Array, at: Variables) -> Jet: ...

    def log_cdf(self, y: Array, at: Variables) -> Jet:
        return _log_complement(self.log_sf(y, at))

    def log_hazard(self, y: Array, at: Variables) -> Jet:
        return self.log_density(y, at) - self.log_sf(y, at)

    def log_entry(self, y: Array, at: Variables) -> Jet:
        """ln S where it is a divisor, so that its error matters however small it is."""
        return self.log_sf(y, at)

    def log_classes(self, bounds: Array, at: Variables) -> Jet:
        """ln P of each class between neighbouring `bounds`, given the window that they span."""
        tail = _with_open_ends(self.log_sf, bounds, at, empty_at=np.inf)
        (lower, upper), (before, after) = _spans(bounds), _spans(tail.value)
        survival = self._refined(Jet(_rises(tail.parts)), before, (lower, upper), at)
        log_p = self._failure(survival, after, (lower, upper), at)
        window, first = self._as_divisor(log_p[-1:]).parts.copy(), tail.parts[..., :1].copy()
        reached = Jet(np.subtract(tail.parts, first, out=tail.parts))
        parts = log_p.parts
        parts += self._refined(reached, first[0], (bounds[:, :1], bounds), at).parts
        if np.isfinite(bounds[:, -1]).any():
            parts -= window
        return log_p[:-1]

    def log_survival(self, start: Array, end: Array, at: Variables) -> Jet:
        """ln P(y > end | y > start)."""
        before, after = self._tails(start, end, at)
        return self._refined(after - before, before.value, (start, end), at)

    def log_failure(self, start: Array, end: Array, at: Variables) -> Jet:
        """ln P(y ≤ end | y > start)."""
        before, after = self._tails(start, end, at)
        survival = self._refined(after - before, before.value, (start, end), at)
        return self._failure(survival, after.value, (start, end), at)

    def log_window(self, start: Array, end: Array, at: Variables) -> Jet:
        """The same, where it is a divisor."""
        return self._as_divisor(self.log_failure(start, end, at))

    def _as_divisor(self, log_p: Jet) -> Jet:
        return log_p

    def _tails(self, start: Array, end: Array, at: Variables) -> Tails:
        before, after = (_with_open_ends(self.log_sf, y, at, np.inf) for y in (start, end))
        return before, after

    def _refined(self, survival: Jet, before: Array, ends: Pair, at: Variables) -> Jet:
        """A difference of ln S, mended where it cancels. `before` is ln S at the first end."""
        return survival

    def _failure(self, survival: Jet, after: Array, ends: Pair, at: Variables) -> Jet:
        result = _log_complement(survival)
        far_left = after > _UNDERFLOW  # survival is certain there, and F is what is small
        if far_left.any():
            lower, upper, *there = (x[far_left] for x in np.broadcast_arrays(*ends, *at))
            start, end = (_with_open_ends(self.log_cdf, y, there, -np.inf) for y in (lower, upper))
            exact = end + _log_complement(start - end)
            for whole, part in zip(result.parts, exact.parts, strict=True):
                whole[far_left] = part  # several times faster than all parts at once
        return result


class ExactLaw(Law):
    """A family with derivatives in closed form, on y = (transformed x − origin)/unit.

    Its jets are in natural variables, such as those in which the likelihood is concave. The solver
    moves in other coordinates, in which the family's limits lie along straight lines.
    """

    is_concave: bool  # the likelihood of untruncated data, which then has one peak
    has_spike: ClassVar[bool]  # it can gather all its mass at any one point

    @abstractmethod
    def starts(self) -> Starts:
        """Points to search from, the likeliest first."""

    def through(self, y: Array, p: Array, truncated: Mask) -> Array:
        """The point at which F(y) = p for two values, along the first axis. NaN if not known."""
        return np.full_like(y, np.nan)

    @abstractmethod
    def unit(self, spread: Array) -> Array:
        """As much of the data's spread as the parameters can absorb."""

    @abstractmethod
    def natural(self, point: Sequence[Jet], truncated: Mask) -> Sequence[Jet]: ...

    @abstractmethod
    def parameters(self, natural: Sequence[Jet], origin: Array, unit: Array) -> Sequence[Jet]: ...

    @abstractmethod
    def centred(self, parameters: Variables) -> tuple[Array, Array, Variables]:
        """An origin, a unit and the natural variables that together give these parameters."""

    def _refined(self, survival: Jet, before: Array, ends: Pair, at: Variables) -> Jet:
        # Far to the right two close tails cancel. The hazard is nearly level there: integrate it.
        far = before < _FAR_RIGHT
        if far.any() and (close := far & (survival.value > before / 50)).any():
            start, end, *there = (x[close][:, None] for x in np.broadcast_arrays(*ends, *at))
            hazard = self.log_hazard(start + (end - start) * _NODES, there).exp()
            survival.parts[:, close] = hazard.dot((start - end) * _WEIGHTS).parts
        return survival


def _spans(bounds: Array) -> Pair:
    """Where each class starts and ends, and in the last place the window of them all.

    Here and in `_rises` the rows are shifted as one, since NumPy is slow on slices of short rows.
    """
    lower, upper = bounds.copy(), np.empty(bounds.shape)
    upper.ravel()[:-1] = lower.ravel()[1:]
    lower[..., -1], upper[..., -1] = bounds[..., 0], bounds[..., -1]
    return lower, upper


def _rises(values: Array) -> Array:
    """The change over each of the `_spans`."""
    flat, rises = values.ravel(), np.empty(values.shape)
    np.subtract(flat[1:], flat[:-1], out=rises.ravel()[:-1])
    rises[..., -1] = values[..., -1] - values[..., 0]
    return rises


def _log_complement(log_p: Jet) -> Jet:
    """ln(1 − p), in the place of ln p: a second jet would not fit in the cache."""
    complement = np.maximum(-np.expm1(log_p.value), 1e-150)
    p = np.exp(log_p.value)
    value = np.log(complement) + ((1 - complement) - p)  # which restores a p that 1 − p rounds off
    slope, inner = -p / complement, log_p.gradient
    gradient = inner * slope  # first, since a far end's squared slope can overflow
    for index, row in enumerate(log_p.triangle):
        row *= slope
        row += (gradient[index] / complement) * inner[index:]
    log_p.value[...], inner[...] = value, gradient
    return log_p


def _with_open_ends(
    log_tail: Callable[[Array, Variables], Jet], y: Array, at: Variables, empty_at: float
) -> Jet:
    if not (places := np.flatnonzero(np.isinf(y))).size:
        return log_tail(y, at)
    open_ends: Any = (..., *np.unravel_index(places, y.shape))
    finite = y.copy()
    finite[open_ends] = 1
    tail = log_tail(finite, at)
    tail.parts[1:][open_ends] = 0
    tail.value[open_ends] = np.where(y[open_ends] == empty_at, -np.inf, 0)
    return tail
