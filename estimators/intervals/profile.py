"""Profile-likelihood limits of any target.

Let h be the target's distance from its estimate, in standard errors on the scale of its link. Let
D(h) be the drop in the profile log-likelihood. A limit is the h at which the likelihood root

    r(h) = √(2·D(h))

equals the normal quantile of the level. A target need not be a parameter, so it cannot simply be
held fixed. A quadratic penalty (a spring) pulls it towards some t instead. The minimum of

    −log-likelihood + K·(h − t)²/2

lies exactly on the profile, and there D′(h) = K·(t − h). So each minimisation gives both r and
r′ = D′/r, and Newton's method solves for h within a bracket.

Source for the intervals: Meeker and Escobar (1998), Statistical Methods for Reliability Data.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from estimators.basics.arrays import Array, Mask, Rows
from estimators.families import Family
from estimators.fitting.problem import Peak
from estimators.solver.differences import differenced
from estimators.solver.iteration import iterate
from estimators.solver.jets import Jet, combination
from estimators.solver.newton import minimise
from estimators.solver.quadratic import Axes

_STIFFNESS = 10  # K is this multiple of the profile's own curvature.
_ROOT_TOLERANCE = 5e-4  # Once r is this near its goal, one more Newton step ends the search.
_BRACKET_TOLERANCE = 1e-7  # A bracket this narrow, relative to h, ends the search too.
_INNER_TOLERANCE = 2e-3  # The error in the profile's height is about the cube of this.
_GROWTH = 3  # A step multiplies h by at most this.
# The profile has levelled off if doubling h would add under this share of the drop still needed.
_FLAT = 1e-4
_FARTHEST = 1e7  # A limit beyond this many standard errors counts as never reached.
_MOST_STEPS = 60
_MOST_INNER_STEPS = 40
# With more units, rounding hides the drop. The profile is then a parabola, so Wald's limits serve.
_MOST_UNITS = 1e10
_LONGEST_GUESS = 1.5  # An extrapolated start moves no coordinate further than this.
_OVERSHOOT = 1  # The search does not go on from a point where r exceeds its goal by more.
_SHORTEST_RETRY = 0.02  # A failed step in h is not halved once it is this short, relative to h.


class _LimitSearch(NamedTuple):
    """The state of the search for each limit. Every array has the searches on its last axis."""

    point: Array  # the latest point on the profile, in the solver's coordinates
    tangent: Array  # the derivative of that point in h, or 0 where it is not known
    h: Array  # at that point
    aim: Array  # the h to try next, and at the end the limit
    slope: Array  # r′(h)
    inside: Array  # the largest h that is known to be within the limit
    outside: Array  # the smallest h that is known to be beyond it


def profile_limits(peak: Peak, family: Family, target: str, level: float, rows: Array) -> Array:
    """Return the limits of a target in these rows, with the shape (2, row).

    A limit that is never reached is the end of the target's range. One that the search cannot
    settle is NaN.
    """
    profile = _Profile(peak, family, target, rows)
    goal = float(ndtri(0.5 + level / 2))
    zero = np.zeros(len(profile.rows))
    start = _LimitSearch(
        point=profile.mle_point,
        tangent=profile.tangent,
        h=zero,
        aim=zero + goal,
        slope=zero + 1,
        inside=zero,
        outside=zero + np.inf,
    )
    end, finished = iterate(lambda some, old: profile.step(some, old, goal), start, _MOST_STEPS)
    h = np.where(finished, end.aim, np.nan)
    h = np.where(profile.units > _MOST_UNITS, goal, h)
    linked = profile.centre + np.where(profile.signed_se == 0, 0, profile.signed_se * h)
    limits = np.clip(family.link_of(target).back(linked), *family.range_of(target)).reshape(2, -1)
    low, high = (
        np.broadcast_to(end, len(peak.units))[rows]
        for end in peak.parameterisation.possible(target)
    )
    return np.asarray(np.clip(limits, low, high))


class _Profile:
    """The profile likelihood of one target in some rows of a batch.

    Each sample appears twice: first for its lower limit, and then for its upper. The standard error
    is negative in the first half, so that every search runs towards positive h.
    """

    def __init__(self, peak: Peak, family: Family, target: str, rows: Array) -> None:
        self.parameterisation, self.family, self.target = peak.parameterisation, family, target
        self.objective = peak.parameterisation.objective(peak.criterion)
        mle_point, units = peak.point[:, rows], peak.units[rows]
        # The first evaluation finds the axes along which the second takes any differences.
        axes = Axes.of(self.objective(rows, mle_point, Axes.unit(len(mle_point), len(rows))))
        at_mle = self.objective(rows, mle_point, axes)
        linked = self._linked_target(rows, mle_point, axes)
        axes = Axes.of(at_mle)
        # By the delta method, with information I and the target's gradient g: se² = gᵀ·I⁻¹·g.
        shift = axes.vector(axes.along(linked.gradient) / (axes.curvature * units))
        se = np.sqrt(combination(linked.gradient, shift))

        self.rows, self.units = np.tile(rows, 2), np.tile(units, 2)
        self.mle_point = np.tile(mle_point, 2)
        self.at_mle, self.centre = np.tile(at_mle.value, 2), np.tile(linked.value, 2)
        self.signed_se = np.r_[-se, se]
        self.tangent = np.tile(shift, 2) / self.signed_se

    def _linked_target(self, rows: Array, point: Array, near: Axes) -> Jet:
        """Return the target on the scale of its link, with its derivatives by differences."""

        def values(points: Array) -> Array:
            parameters = self.parameterisation.parameters(points, rows)
            return np.asarray(self.family.linked_target(self.target, *parameters))

        return differenced(values, point, near)

    def step(self, some: Rows, old: _LimitSearch, goal: float) -> tuple[_LimitSearch, Mask]:
        """Move to the profile near h = `old.aim`. Return the state, and which searches ended."""
        rows, units, centre, signed_se = (
            x[some] for x in (self.rows, self.units, self.centre, self.signed_se)
        )
        stiffness = _STIFFNESS * np.maximum(old.slope**2, 1 / np.maximum(old.aim / _GROWTH, 1) ** 2)
        # t lies beyond the aim by the stretch that would balance D′ = r·r′ at the limit.
        anchor = old.aim + goal * old.slope / stiffness

        def with_spring(among: Rows, point: Array, near: Axes) -> Jet:
            linked = self._linked_target(rows[among], point, near)
            stretch = (linked - centre[among]) * (1 / signed_se[among]) - anchor[among]
            k = stiffness[among] / units[among]  # The objective is a mean over the units.
            spring: Jet = stretch.chain(k * stretch.value**2 / 2, k * stretch.value, k)
            return self.objective(rows[among], point, near) + spring

        guess = old.tangent * (old.aim - old.h)
        guess /= np.maximum(np.abs(guess).max(axis=0) / _LONGEST_GUESS, 1)
        found = minimise(
            with_spring,
            old.point + guess,
            tolerance=_INNER_TOLERANCE,
            may_escape=np.ones(len(rows), dtype=bool),
            coordinate_range=self.parameterisation.coordinate_range,
            limit=_MOST_INNER_STEPS,
        )
        parameters = self.parameterisation.parameters(found.point, rows)
        h = (self.family.linked_target(self.target, *parameters) - centre) / signed_se
        drop = units * (found.value - self.at_mle[some]) - stiffness * (h - anchor) ** 2 / 2
        return _next_state(
            old,
            point=found.point,
            h=h,
            root=np.sqrt(2 * np.maximum(drop, 0)),
            tension=stiffness * (anchor - h),
            settled=found.settled,
            goal=goal,
            lacks_se=~(np.abs(signed_se) > 0),
        )


def _next_state(
    old: _LimitSearch,
    *,
    point: Array,
    h: Array,
    root: Array,
    tension: Array,
    settled: Mask,
    goal: float,
    lacks_se: Mask,
) -> tuple[_LimitSearch, Mask]:
    """Choose the next h by Newton's method, within a bracket that grows until it holds the limit.

    `point` is the minimum just found, and `settled` says whether that minimisation came to an end.
    `root` is r(h) there, and `tension` is D′(h). Return the new state, and which searches are done.
    """
    # An extrapolated start can lead where nothing is finite, or onto a lower ridge. The same aim
    # is then tried again without extrapolation.
    guessed, overshot = old.tangent.any(axis=0), root > goal + _OVERSHOOT
    lost = ~np.isfinite(h + root) | (overshot & guessed)
    is_inside = root < goal
    inside = np.where(is_inside, np.maximum(old.inside, h), old.inside)
    outside = np.where(is_inside | lost, old.outside, np.minimum(old.outside, h))
    slope = tension / root
    newton = h + (goal - root) / slope
    usable = settled & ~lost & (slope > 0) & (newton >= inside) & (newton <= outside)
    farthest = np.where(np.isinf(outside), _GROWTH * np.maximum(inside, old.aim), outside)
    aim = np.where(
        usable, np.minimum(newton, farthest), np.minimum((inside + outside) / 2, farthest)
    )

    arrived = usable & (np.abs(root - goal) < _ROOT_TOLERANCE)
    arrived |= outside - inside < _BRACKET_TOLERANCE * inside
    levelled_off = settled & ~lost & (np.abs(tension * h) < _FLAT * (goal**2 - root**2) / 2)
    stuck = lost & ~guessed & (old.aim - inside < _SHORTEST_RETRY * np.maximum(inside, 1))
    retry = np.where(guessed, old.aim, (inside + old.aim) / 2)
    unbounded = (
        np.isinf(outside) & ~arrived & (levelled_off | (aim > _FARTHEST) | (stuck & (inside > 0)))
    )
    aim = np.where(lost, retry, aim)
    aim = np.where(stuck, np.nan, aim)
    aim = np.where(unbounded, np.inf, aim)
    new = _LimitSearch(
        point=np.where(lost | overshot, old.point, point),
        tangent=np.where(
            lost | overshot | ~settled, 0, np.nan_to_num((point - old.point) / (h - old.h))
        ),
        h=np.where(lost | overshot, old.h, h),
        aim=aim,
        slope=np.where(usable, slope, np.minimum(old.slope, 1 / np.maximum(aim, 1))),
        inside=inside,
        outside=outside,
    )
    return new, arrived | unbounded | stuck | lacks_se
