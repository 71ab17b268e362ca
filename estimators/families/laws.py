"""The log densities and log probabilities from which objectives are built.

Each is computed at standardised values y, as a jet: a value with its gradient and Hessian. The
probability of an interval comes from the logarithm of the survival function S:

    ln P(y ≤ b | y > a) = ln(1 − exp(ln S(b) − ln S(a)))

Far to the left, where S rounds to 1, ln F takes the place of ln S. Far to the right, where the
difference cancels, an `ExactLaw` integrates the hazard instead.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np

from estimators.basics.arrays import Array, Mask, Pair
from estimators.solver.jets import Jet

Variables = Sequence[Array]  # Each of a law's variables broadcasts against the values y.
Tails = tuple[Jet, Jet]
Starts = tuple[tuple[float, ...], ...]

_UNDERFLOW = -1e-100  # Above this ln S, differences of S are about to underflow.
_FAR_RIGHT = -100  # Below this ln S, a difference of ln S loses digits that a flat fit needs.
_CLOSE_TAILS = 50  # Two values of ln S are close if they differ by less than one part in so many.
_LEAST_COMPLEMENT = 1e-150  # With this floor on 1 − p, the square of 1/(1 − p) stays finite.

# The three-point Gauss-Legendre rule on [0, 1].
_NODES = 0.5 + np.sqrt(0.15) * np.array([-1, 0, 1])
_WEIGHTS = np.array([5, 8, 5]) / 18


class Law(ABC):
    """A family's log density and log probabilities, as jets in the variables `at`.

    A subclass defines `log_density` and `log_sf`, and every other probability follows from them.
    """

    @abstractmethod
    def log_density(self, y: Array, at: Variables) -> Jet:
        """Return ln f(y)."""

    @abstractmethod
    def log_sf(self, y: Array, at: Variables) -> Jet:
        """Return ln S(y)."""

    def log_cdf(self, y: Array, at: Variables) -> Jet:
        return _log_complement(self.log_sf(y, at))

    def log_hazard(self, y: Array, at: Variables) -> Jet:
        return self.log_density(y, at) - self.log_sf(y, at)

    def log_entry(self, y: Array, at: Variables) -> Jet:
        """Return ln S at a point of left truncation.

        S is a divisor there, so its relative error matters however small it is. A subclass can
        return NaN where that error is too large.
        """
        return self.log_sf(y, at)

    def log_classes(self, bounds: Array, at: Variables) -> Jet:
        """Return ln P of each class, given that the value lies between the first and last bounds.

        `bounds` has the shape (samples, classes + 1).
        """
        tail = _with_open_ends(self.log_sf, bounds, at, empty_at=np.inf)
        ends = _spans(bounds)
        before, after = _spans(tail.value)
        # P(class) = P(reach its lower bound)·P(fail within it | reach it)/P(window), where each
        # probability is given survival to the first bound. The last column is the window.
        difference = Jet(_changes_over_spans(tail.parts))
        survival = self._without_cancellation(difference, before, ends, at)
        log_p = self._failure_from_survival(survival, after, ends, at)
        window = self._as_divisor(log_p[-1:]).parts.copy()
        first = tail.parts[..., :1].copy()
        reached = Jet(np.subtract(tail.parts, first, out=tail.parts))
        parts = log_p.parts
        parts += self._without_cancellation(reached, first[0], (bounds[:, :1], bounds), at).parts
        if np.isfinite(bounds[:, -1]).any():
            parts -= window
        return log_p[:-1]

    def log_survival(self, start: Array, end: Array, at: Variables) -> Jet:
        """Return ln P(y > end | y > start)."""
        before, after = self._log_sf_at_ends(start, end, at)
        return self._without_cancellation(after - before, before.value, (start, end), at)

    def log_failure(self, start: Array, end: Array, at: Variables) -> Jet:
        """Return ln P(y ≤ end | y > start)."""
        before, after = self._log_sf_at_ends(start, end, at)
        survival = self._without_cancellation(after - before, before.value, (start, end), at)
        return self._failure_from_survival(survival, after.value, (start, end), at)

    def log_window(self, start: Array, end: Array, at: Variables) -> Jet:
        """Return ln P(y ≤ end | y > start) for a truncation window, where it is a divisor."""
        return self._as_divisor(self.log_failure(start, end, at))

    def _as_divisor(self, log_p: Jet) -> Jet:
        """Return ln p for use as a divisor. A subclass can reject a p that is too small."""
        return log_p

    def _log_sf_at_ends(self, start: Array, end: Array, at: Variables) -> Tails:
        before, after = (_with_open_ends(self.log_sf, y, at, empty_at=np.inf) for y in (start, end))
        return before, after

    def _without_cancellation(self, survival: Jet, before: Array, ends: Pair, at: Variables) -> Jet:
        """Return `survival` = ln S(end) − ln S(start), recomputed where the difference cancels.

        `before` is ln S(start). By default nothing is recomputed.
        """
        return survival

    def _failure_from_survival(self, survival: Jet, after: Array, ends: Pair, at: Variables) -> Jet:
        """Return ln P(y ≤ end | y > start), overwriting `survival` = ln P(y > end | y > start).

        `after` is ln S(end).
        """
        result = _log_complement(survival)
        far_left = after > _UNDERFLOW
        if far_left.any():
            # S rounds to 1 there, so take F(end) − F(start) from ln F.
            lower, upper, *there = (x[far_left] for x in np.broadcast_arrays(*ends, *at))
            start, end = (
                _with_open_ends(self.log_cdf, y, there, empty_at=-np.inf) for y in (lower, upper)
            )
            exact = end + _log_complement(start - end)
            for whole, part in zip(result.parts, exact.parts, strict=True):
                whole[far_left] = part  # This is several times faster than all parts at once.
        return result


class ExactLaw(Law):
    """A law with derivatives in closed form, on y = (transformed x − origin)/unit.

    Its jets are in the family's natural variables, such as those in which the log-likelihood is
    concave. The solver moves in other coordinates, in which the family's limiting distributions lie
    along straight lines.
    """

    is_concave: bool  # If so, the log-likelihood of untruncated data is concave and has one peak.
    has_spike: ClassVar[bool]  # If so, the family can concentrate all its mass at any one point.

    @abstractmethod
    def starts(self) -> Starts:
        """Return starting points in the solver's coordinates, the most promising first."""

    def through(self, y: Array, p: Array, truncated: Mask) -> Array:
        """Return the solver's coordinates at which F(y) = p for two pairs (y, p).

        The pairs lie along the first axis. The result is NaN if the family has no formula for it.
        """
        return np.full_like(y, np.nan)

    @abstractmethod
    def unit(self, spread: Array) -> Array:
        """Return the unit of y: the data's spread if the parameters can absorb it, or else 1."""

    @abstractmethod
    def natural(self, point: Sequence[Jet], truncated: Mask) -> Sequence[Jet]:
        """Convert the solver's coordinates to the natural variables.

        `truncated` marks the samples that are truncated, which can have other coordinates.
        """

    @abstractmethod
    def parameters(self, natural: Sequence[Jet], origin: Array, unit: Array) -> Sequence[Jet]:
        """Convert the natural variables to the family's parameters on the original scale."""

    @abstractmethod
    def centred(self, parameters: Variables) -> tuple[Array, Array, Variables]:
        """Return an origin, a unit and natural variables that together give these parameters."""

    def _without_cancellation(self, survival: Jet, before: Array, ends: Pair, at: Variables) -> Jet:
        """Integrate the hazard between close ends far to the right, where it is nearly level."""
        far = before < _FAR_RIGHT
        if far.any() and (close := far & (survival.value > before / _CLOSE_TAILS)).any():
            start, end, *there = (x[close][:, None] for x in np.broadcast_arrays(*ends, *at))
            hazard = self.log_hazard(start + (end - start) * _NODES, there).exp()
            survival.parts[:, close] = hazard.dot((start - end) * _WEIGHTS).parts
        return survival


def _spans(bounds: Array) -> Pair:
    """Return the lower and upper ends of each class, with those of the whole window last.

    Here and in `_changes_over_spans` the flattened array is shifted as a whole, since NumPy is slow
    on slices of short rows.
    """
    lower, upper = bounds.copy(), np.empty(bounds.shape)
    upper.ravel()[:-1] = lower.ravel()[1:]
    lower[..., -1], upper[..., -1] = bounds[..., 0], bounds[..., -1]
    return lower, upper


def _changes_over_spans(values: Array) -> Array:
    """Return the change in `values` over each class, with that over the whole window last."""
    flat, rises = values.ravel(), np.empty(values.shape)
    np.subtract(flat[1:], flat[:-1], out=rises.ravel()[:-1])
    rises[..., -1] = values[..., -1] - values[..., 0]
    return rises


def _log_complement(log_p: Jet) -> Jet:
    """Return ln(1 − p). It overwrites `log_p`, since a second jet would not fit in the cache."""
    complement = np.maximum(-np.expm1(log_p.value), _LEAST_COMPLEMENT)
    p = np.exp(log_p.value)
    # The second term restores a small p that is rounded off in 1 − p.
    value = np.log(complement) + ((1 - complement) - p)
    slope, inner = -p / complement, log_p.gradient
    # Scale the gradient first, since the square of the unscaled one can overflow far in a tail.
    gradient = inner * slope
    for index, row in enumerate(log_p.triangle):
        row *= slope
        row += (gradient[index] / complement) * inner[index:]
    log_p.value[...], inner[...] = value, gradient
    return log_p


def _with_open_ends(
    log_tail: Callable[[Array, Variables], Jet], y: Array, at: Variables, empty_at: float
) -> Jet:
    """Evaluate ln S or ln F at values that can be infinite.

    The tail probability is 0 at the infinity `empty_at`, and 1 at the other. Its derivatives are 0
    at both.
    """
    if not (places := np.flatnonzero(np.isinf(y))).size:
        return log_tail(y, at)
    open_ends: Any = (..., *np.unravel_index(places, y.shape))
    finite = y.copy()
    finite[open_ends] = 1
    tail = log_tail(finite, at)
    tail.parts[1:][open_ends] = 0
    tail.value[open_ends] = np.where(y[open_ends] == empty_at, -np.inf, 0)
    return tail
