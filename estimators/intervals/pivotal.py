"""Exact limits in a location-scale family, under a plan that follows the failures alone.

If (m, s) are the estimates from a standard sample, then (m − z)/s and s are pivots. They give
limits for the quantile at z and for sigma, and m + s·ẑ gives those for the z of a fixed x.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Any

import numpy as np

from estimators.basics.arrays import Array, batches
from estimators.contract.evaluate import evaluate
from estimators.contract.method import Method
from estimators.contract.results import failed_rows
from estimators.families import Family, LocationScale, Standard
from estimators.families.targets import built_in
from estimators.intervals.regions.calibration import standard_failures
from estimators.samples.batches import RightCensored
from estimators.samples.plans import Plan

MOST_UNITS = 20_000  # beyond it the simulation is slow, and a profile interval as good as exact
EXACT_FOR = "parameters, quantiles, sf and cdf"
_DRAWS = 200_000  # each side's coverage then has a standard error of 0.0004 at level 0.95
_MOST_VALUES = 40_000_000  # in all draws. In larger samples the pivots are close to normal anyway
_FEWEST_DRAWS = 20_000
_GRID = np.sinh(np.linspace(-6, 6, 97))  # of ẑ


def is_exact_for(family: Family, target: str) -> bool:
    named = built_in(target)
    kinds = ("q", "sf", "cdf", *(() if family.positive else ("mean", "sd")))
    return target in family.forms or bool(named and named.kind in kinds)


@dataclass(frozen=True, eq=False)
class Pivots:
    m: Array
    s: Array

    def limits(
        self, family: LocationScale, target: str, mu: Array, sigma: Array, level: float
    ) -> Array:
        named, standard = None if target in family.forms else built_in(target), family.standard
        if target == "rate" or (named and named.kind in ("sf", "cdf")):
            y = family.transform(named.numbers[0]) if named else 0
            ends = self._z_limits((y - mu) / sigma, level)
            found = (
                family.target(target, y - ends, 1.0)
                if np.isfinite(y)
                else family.target(target, mu, sigma) + np.zeros((2, 1))
            )
        elif family.role(target) == "sigma" or target == "sd":
            found = family.target(target, mu, sigma / _quantiles(self, None, level)[:, None])
        else:
            z = (
                0
                if not named
                else standard.mean
                if target == "mean"
                else standard.quantile(named.numbers[0])
            )
            y = mu - sigma * _quantiles(self, float(z), level)[:, None]
            found = y if target == "mu" else family.untransform(y)
        return np.sort(found, axis=0)

    def _z_limits(self, z: Array, level: float) -> Array:
        from scipy.interpolate import CubicSpline  # slow to import

        near = np.clip(z, _GRID[0], _GRID[-1])  # beyond that, the limits are in proportion to z
        return np.asarray(
            CubicSpline(_GRID, _z_table(self, level))(near).T * np.where(z == near, 1, z / near)
        )


def _tails(level: float) -> list[float]:
    return [0.5 - level / 2, 0.5 + level / 2]


@lru_cache(maxsize=256)
def _quantiles(pivots: Pivots, z: float | None, level: float) -> Array:
    return np.asarray(
        np.quantile(pivots.s if z is None else (pivots.m - z) / pivots.s, _tails(level))
    )


@lru_cache(maxsize=64)
def _z_table(pivots: Pivots, level: float) -> Array:
    return np.array([np.quantile(pivots.m + pivots.s * z, _tails(level)) for z in _GRID])


def obstacle(family: Family, options: Mapping[str, Any], plan: Plan | None) -> str | None:
    """Say why an equivariant method has no pivots here, or return None if it has."""
    if not isinstance(family, LocationScale) or options.get("fixed"):
        return "pivotal needs a location-scale family, with nothing fixed"
    if options.get("start") == "truth":
        return "pivotal needs an estimator that does not start at the truth"
    if plan is None or plan.failures < 2:
        return "pivotal needs complete, Type II or progressively censored data"
    if plan.n > MOST_UNITS:
        return f"pivotal takes up to {MOST_UNITS:,} units. Beyond that, profile is as good"
    return None


@dataclass(frozen=True)
class Fitter:
    """An equivariant method with its options, and the family in which it is cheapest to run."""

    method: Method
    family: LocationScale
    written_options: str  # which stand for the options where those cannot be hashed
    options: Mapping[str, Any] = field(compare=False)

    @classmethod
    def of(cls, method: Method, options: Mapping[str, Any], family: LocationScale) -> "Fitter":
        # The same mu and sigma come of fitting ln x, which spares an exp and a logarithm. A user's
        # method may know its family by name, or need positive values.
        cheapest = on_the_line(family.standard) if method.is_built_in else family
        return cls(method, cheapest, repr(options), options)


@lru_cache(maxsize=16)
def simulated_pivots(fitter: Fitter, plan: Plan) -> Pivots:
    """Fit standard samples under the plan, the same ones every time."""
    family, found, rng = fitter.family, [], np.random.default_rng(0)
    draws = min(max(_MOST_VALUES // plan.n, _FEWEST_DRAWS), _DRAWS)
    for failures in standard_failures(family.standard, plan, draws):
        for rows in batches(len(failures), plan.n, 200_000):
            samples = RightCensored.planned(family.untransform(failures[rows]), plan)
            fit = evaluate(fitter.method, samples, family, fitter.options, rng=lambda _: rng)
            parameters = family.canonical(fit.values) or np.full((2, 1), np.nan)
            found.append(np.where(failed_rows(fit.failures, len(samples)), np.nan, parameters))
    m, s = np.hstack(found)
    return Pivots(m[s > 0], s[s > 0])


@cache
def on_the_line(standard: Standard) -> LocationScale:
    family = LocationScale(standard)
    family.name, family.parameters = "standard", tuple(family.ranges)
    return family
