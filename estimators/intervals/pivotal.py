"""Exact confidence limits in a location-scale family, from simulated pivots.

They apply to complete, Type II and progressively censored samples. Let (m, s) be the estimates of
an equivariant method from a standard sample, which has mu 0 and sigma 1. With y = mu + sigma·z, the
quantile on the family's scale, these two ratios have distributions that are free of the parameters:

    sigma_hat/sigma           is distributed as  s,
    (mu_hat − y)/sigma_hat    is distributed as  (m − z)/s.

Their simulated quantiles give the limits of sigma and of y. For a fixed y, the limits of z, and so
of F, are the quantiles of m + s·ẑ, where ẑ = (y − mu_hat)/sigma_hat is held at its observed value.

Source: Lawless (2003), Statistical Models and Methods for Lifetime Data.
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
# Large samples get fewer draws, to keep to this many values. Their pivots are close to normal.
_MOST_VALUES = 40_000_000
_FEWEST_DRAWS = 20_000
_VALUES_AT_ONCE = 200_000  # in one call of the estimator, which bounds the memory
_GRID = np.sinh(np.linspace(-6, 6, 97))  # the values of ẑ at which the limits of z are tabulated


def is_exact_for(family: Family, target: str) -> bool:
    """Tell whether the target has pivotal limits in this family."""
    named = built_in(target)
    kinds = ["q", "sf", "cdf"]
    if not family.positive:  # The mean is then a quantile, and the sd a multiple of sigma.
        kinds += ["mean", "sd"]
    return target in family.forms or bool(named and named.kind in kinds)


@dataclass(frozen=True, eq=False)
class Pivots:
    """The estimates of mu (`m`) and of sigma (`s`) from many simulated standard samples."""

    m: Array
    s: Array

    def limits(
        self, family: LocationScale, target: str, mu: Array, sigma: Array, level: float
    ) -> Array:
        """Return the limits of a target, shaped (2, row), from the estimates of each row."""
        named = None if target in family.forms else built_in(target)
        if target == "rate" or (named and named.kind in ("sf", "cdf")):
            # These depend only on the z of a fixed y. The rate is exp(z) at y = 0.
            y = family.transform(named.numbers[0]) if named else 0
            ends = self._z_limits((y - mu) / sigma, level)
            if np.isfinite(y):
                found = family.target(target, y - ends, 1.0)
            else:  # F is 0 or 1 there, whatever the parameters.
                found = family.target(target, mu, sigma) + np.zeros((2, 1))
        elif family.role(target) == "sigma" or target == "sd":
            found = family.target(target, mu, sigma / _pivot_quantiles(self, None, level)[:, None])
        else:
            if not named:
                z = 0.0
            elif target == "mean":
                z = family.standard.mean
            else:
                z = family.standard.quantile(named.numbers[0])
            y = mu - sigma * _pivot_quantiles(self, float(z), level)[:, None]
            found = y if target == "mu" else family.untransform(y)
        return np.sort(found, axis=0)

    def _z_limits(self, z: Array, level: float) -> Array:
        """Return the limits of the true z at each estimate `z`, by interpolation in a table."""
        from scipy.interpolate import CubicSpline  # slow to import

        clipped = np.clip(z, _GRID[0], _GRID[-1])
        limits = CubicSpline(_GRID, _z_table(self, level))(clipped).T
        # Beyond the grid, the limits grow in proportion to z.
        return np.asarray(limits * np.where(z == clipped, 1, z / clipped))


def _tail_probabilities(level: float) -> list[float]:
    return [0.5 - level / 2, 0.5 + level / 2]


@lru_cache(maxsize=256)
def _pivot_quantiles(pivots: Pivots, z: float | None, level: float) -> Array:
    """Return the two tail quantiles of (m − z)/s, or of s if `z` is None."""
    pivot = pivots.s if z is None else (pivots.m - z) / pivots.s
    return np.asarray(np.quantile(pivot, _tail_probabilities(level)))


@lru_cache(maxsize=64)
def _z_table(pivots: Pivots, level: float) -> Array:
    """Return the two tail quantiles of m + s·ẑ at each ẑ of the grid, shaped (grid, 2)."""
    return np.array(
        [np.quantile(pivots.m + pivots.s * z, _tail_probabilities(level)) for z in _GRID]
    )


def obstacle(family: Family, options: Mapping[str, Any], plan: Plan | None) -> str | None:
    """Say why an equivariant method has no pivots here, or return None if it has."""
    if not isinstance(family, LocationScale) or options.get("fixed"):
        return "pivotal needs a location-scale family, with nothing fixed and no covariates"
    if options.get("start") == "truth":
        return "pivotal needs an estimator that does not start at the truth"
    if plan is None or plan.failures < 2:
        return "pivotal needs complete, Type II or progressively censored data, under a fixed plan"
    if plan.n > MOST_UNITS:
        return f"pivotal takes up to {MOST_UNITS:,} units. Beyond that, profile is as good"
    return None


@dataclass(frozen=True)
class Fitter:
    """An equivariant method with its options, and the family in which it is cheapest to run."""

    method: Method
    family: LocationScale
    written_options: str  # The options cannot be hashed, so their repr is part of the cache key.
    options: Mapping[str, Any] = field(compare=False)

    @classmethod
    def of(cls, method: Method, options: Mapping[str, Any], family: LocationScale) -> "Fitter":
        # Fitting ln x directly gives the same mu and sigma, and saves an exp and a logarithm. A
        # user's method keeps its family, since it may check the name or need positive values.
        cheapest = unlogged_family(family.standard) if method.is_built_in else family
        return cls(method, cheapest, written_options=repr(options), options=options)


@lru_cache(maxsize=16)
def simulated_pivots(fitter: Fitter, plan: Plan) -> Pivots:
    """Fit the same standard samples every time, and return the estimates of those that succeed."""
    family, rng = fitter.family, np.random.default_rng(0)
    found = []
    draws = min(max(_MOST_VALUES // plan.n, _FEWEST_DRAWS), _DRAWS)
    for failures in standard_failures(family.standard, plan, draws):
        for rows in batches(len(failures), plan.n, _VALUES_AT_ONCE):
            samples = RightCensored.planned(family.untransform(failures[rows]), plan)
            fit = evaluate(fitter.method, samples, family, fitter.options, rng=lambda _: rng)
            parameters = family.canonical(fit.values) or np.full((2, 1), np.nan)
            found.append(np.where(failed_rows(fit.failures, len(samples)), np.nan, parameters))
    m, s = np.hstack(found)
    return Pivots(m[s > 0], s[s > 0])


@cache
def unlogged_family(standard: Standard) -> LocationScale:
    """Return the location-scale family of a standard distribution, in x and not in ln x."""
    family = LocationScale(standard)
    family.name, family.parameters = "standard", tuple(family.ranges)
    return family
