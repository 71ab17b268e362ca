"""Profile-likelihood limits of any target.

The target is measured as h: standard errors from its estimate, on the scale of its link. Pulling
h towards some t with a spring, by minimising −loglik + K·(h − t)²/2, lands exactly on the profile.
The spring's tension K·(t − h) is then the profile's slope. So Newton's method can walk along it,
to where the root of twice the drop in log-likelihood reaches its normal quantile.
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

_STIFFNESS = 10  # of the spring, over the profile's own curvature
_LAST_MISS = 5e-4  # of the root, before the last Newton step
_INNER_TOLERANCE = 2e-3  # the profile's height is then good to its cube
_GROWTH = 3  # the most by which a step multiplies h
_FLAT = 1e-4  # a profile that would gain under this share of what is left, by doubling h, has ended
_FARTHEST = 1e7  # standard errors
_MOST_STEPS = 60
_MOST_UNITS = 1e10  # beyond which rounding hides the drop, and the profile is a parabola anyway
_LONGEST_GUESS = 1.5
_ASTRAY = 1  # of the root beyond its goal. From further out, the walk does not go on
_SHORTEST = 0.02  # step in h, relative to h, that is worth another try


class _Walk(NamedTuple):
    point: Array  # the last one on the profile
    tangent: Array  # its change with h
    h: Array
    aim: Array  # the h to try next, and at the end the limit
    slope: Array  # of the root, in h
    inside: Array  # the largest aim that is known to be within the limit
    outside: Array


def profile_limits(peak: Peak, family: Family, target: str, level: float, rows: Array) -> Array:
    """(lower, upper) for these rows. A limit that is never reached is the end of the range."""
    profile, goal = _Profile(peak, family, target, rows), float(ndtri(0.5 + level / 2))
    size = len(profile.rows)
    zero = np.zeros(size)
    start = _Walk(profile.summit, profile.tangent, zero, zero + goal, zero + 1, zero, zero + np.inf)
    end, finished = iterate(lambda some, old: profile.step(some, old, goal), start, _MOST_STEPS)
    h = np.where(finished, end.aim, np.nan)
    h = np.where(profile.units > _MOST_UNITS, goal, h)
    linked = profile.centre + np.where(profile.error == 0, 0, profile.error * h)
    limits = np.clip(family.link_of(target).back(linked), *family.range_of(target)).reshape(2, -1)
    low, high = (
        np.broadcast_to(end, len(peak.units))[rows]
        for end in peak.parameterisation.possible(target)
    )
    return np.asarray(np.clip(limits, low, high))


class _Profile:
    """Each sample stands twice: for its lower limit, and then for its upper."""

    def __init__(self, peak: Peak, family: Family, target: str, rows: Array) -> None:
        self.parameterisation, self.family, self.target = peak.parameterisation, family, target
        self.objective = peak.parameterisation.objective(peak.criterion)
        summit, units = peak.point[:, rows], peak.units[rows]
        axes = Axes.of(self.objective(rows, summit, Axes.unit(len(summit), len(rows))))
        top, linked = self.objective(rows, summit, axes), self._linked(rows, summit, axes)
        axes = Axes.of(top)
        response = axes.vector(axes.along(linked.gradient) / (axes.curvature * units))
        error = np.sqrt(combination(linked.gradient, response))

        self.rows, self.units, self.summit = np.tile(rows, 2), np.tile(units, 2), np.tile(summit, 2)
        self.top, self.centre = np.tile(top.value, 2), np.tile(linked.value, 2)
        self.error = np.r_[-error, error]
        self.tangent = np.tile(response, 2) / self.error

    def _linked(self, rows: Array, point: Array, near: Axes) -> Jet:
        def values(points: Array) -> Array:
            return np.asarray(
                self.family.linked_target(
                    self.target, *self.parameterisation.parameters(points, rows)
                )
            )

        return differenced(values, point, near)

    def step(self, some: Rows, old: _Walk, goal: float) -> tuple[_Walk, Mask]:
        rows, units, centre, error = (
            x[some] for x in (self.rows, self.units, self.centre, self.error)
        )
        stiffness = _STIFFNESS * np.maximum(old.slope**2, 1 / np.maximum(old.aim / _GROWTH, 1) ** 2)
        pull = old.aim + goal * old.slope / stiffness

        def with_spring(among: Rows, point: Array, near: Axes) -> Jet:
            stretch = (self._linked(rows[among], point, near) - centre[among]) * (
                1 / error[among]
            ) - pull[among]
            k = stiffness[among] / units[among]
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
            limit=40,
        )
        h = (
            self.family.linked_target(
                self.target, *self.parameterisation.parameters(found.point, rows)
            )
            - centre
        ) / error
        drop = units * (found.value - self.top[some]) - stiffness * (h - pull) ** 2 / 2
        root, tension = np.sqrt(2 * np.maximum(drop, 0)), stiffness * (pull - h)
        return _next(
            old, found.point, h, root, tension, found.settled, goal, hopeless=~(np.abs(error) > 0)
        )


def _next(
    old: _Walk,
    point: Array,
    h: Array,
    root: Array,
    tension: Array,
    settled: Mask,
    goal: float,
    hopeless: Mask,
) -> tuple[_Walk, Mask]:
    """Newton's method within a bracket, which grows until the limit lies in it."""
    # A guess can lead where nothing is finite, or onto a lower ridge. Then try again without one.
    guessed, astray = old.tangent.any(axis=0), root > goal + _ASTRAY
    lost = ~np.isfinite(h + root) | (astray & guessed)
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

    arrived = (usable & (np.abs(root - goal) < _LAST_MISS)) | (outside - inside < 1e-7 * inside)
    ended = settled & ~lost & (np.abs(tension * h) < _FLAT * (goal**2 - root**2) / 2)
    stuck = lost & ~guessed & (old.aim - inside < _SHORTEST * np.maximum(inside, 1))
    again = np.where(guessed, old.aim, (inside + old.aim) / 2)
    unbounded = np.isinf(outside) & ~arrived & (ended | (aim > _FARTHEST) | (stuck & (inside > 0)))
    aim = np.where(unbounded, np.inf, np.where(stuck, np.nan, np.where(lost, again, aim)))
    new = _Walk(
        point=np.where(lost | astray, old.point, point),
        tangent=np.where(
            lost | astray | ~settled, 0, np.nan_to_num((point - old.point) / (h - old.h))
        ),
        h=np.where(lost | astray, old.h, h),
        aim=aim,
        slope=np.where(usable, slope, np.minimum(old.slope, 1 / np.maximum(aim, 1))),
        inside=inside,
        outside=outside,
    )
    return new, arrived | unbounded | stuck | hopeless
