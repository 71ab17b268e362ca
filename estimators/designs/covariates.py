"""Read and draw a study's covariates, and average the lifetime distribution over them."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.special import ndtri

from estimators.basics.arrays import Array, Real
from estimators.basics.errors import InputError, choose
from estimators.basics.options import Positive, Probability, coerce
from estimators.families import Distribution
from estimators.families.regression import Conditional, Regression
from estimators.solver.iteration import bisect

Covariates = Mapping[str, Sequence[Any]]  # Each name maps to (distribution, its argument).

# These are the distributions that a covariate can have, each with the type of its argument.
_KINDS = {
    "bernoulli": Probability,
    "normal": tuple[float, Positive],
    "uniform": tuple[float, float],
    "levels": tuple[float, ...],
}
# The distribution of x·β is represented by the means of `_NODES` equal groups of `_DRAWS` sorted
# values. Every number up to 8 divides `_DRAWS`, so that so many levels get equal shares.
_NODES = 64
_DRAWS = 3 * 4 * 5 * 7 * _NODES
_FARTHEST = 1e300


def read_covariates(written: Mapping[str, Any]) -> dict[str, tuple[str, Any]]:
    """Validate a study's `covariates`, and return (distribution, argument) under each name."""
    found = {}
    for name, distribution in written.items():
        key = f"covariates.{name}"
        if not name.isidentifier() or name.casefold() in found:
            raise InputError(f"{key}: a name must be one word, and differ from the others")
        if not isinstance(distribution, Mapping) or len(distribution) != 1:
            raise InputError(
                f"{key}: {distribution!r} must be one distribution, such as {{bernoulli: 0.5}}"
            )
        ((spelt, given),) = distribution.items()
        kind = choose(spelt, _KINDS, f"{key}: the distribution")
        argument = coerce(given, _KINDS[kind], f"{key}.{kind}")
        if kind in ("uniform", "levels") and len(set(argument)) < 2:
            raise InputError(f"{key}.{kind}: {given} is constant, so it has no coefficient")
        found[name.casefold()] = kind, argument
    return found


def drawn(covariates: Covariates, uniforms: Array) -> dict[str, Array]:
    """Return the values of each covariate.

    The first axis of `uniforms` runs over the covariates, in the sorted order of their names.
    """
    return {
        name: _values(covariates[name], u)
        for name, u in zip(sorted(covariates), uniforms, strict=True)
    }


def _values(distribution: Sequence[Any], u: Array) -> Array:
    """Convert uniforms to one covariate. `levels` are not random, but repeat along the units."""
    kind, argument = distribution
    match kind:
        case "bernoulli":
            return np.asarray(u < argument, dtype=float)
        case "normal":
            return np.asarray(argument[0] + argument[1] * ndtri(u))
        case "uniform":
            return np.asarray(argument[0] + (argument[1] - argument[0]) * u)
    return np.broadcast_to(np.resize(np.array(argument, dtype=float), u.shape[-1]), u.shape).copy()


@dataclass(frozen=True)
class Marginal(Distribution):
    """The lifetime distribution of a unit whose covariates are not known: a mixture over x·β.

    A scheme's censored share, such as `p`, refers to this distribution.
    """

    predictors: tuple[float, ...]  # These values of x·β are equally likely.

    def _components(self) -> Conditional:
        assert isinstance(self.family, Regression)
        baseline = self.parameters[: len(self.family.base.parameters)]
        return Conditional(
            self.family.base, baseline, np.array(self.predictors), self.family.effect
        )

    @np.errstate(all="ignore")
    def log_sf(self, x: Real) -> Real:
        return np.log(np.exp(self._components().log_sf(np.asarray(x)[..., None])).mean(axis=-1))

    def quantile(self, p: Real) -> Real:
        # The quantile of a mixture lies between the least and the greatest of its components'.
        ends = self.family.transform(self._components().quantile(np.asarray(p)[..., None]))

        def excess(y: Array) -> Array:
            return np.asarray(np.log1p(-p) - self.log_sf(self.family.untransform(y)))

        # Where a share never fails, some of those are infinite, and so may the mixture's be.
        farthest = self.family.transform(_FARTHEST)
        low, high = np.minimum([ends.min(axis=-1), ends.max(axis=-1)], farthest)
        root = bisect(excess, low, high, steps=45)
        return np.where(
            (high == farthest) & (excess(high) <= 0), np.inf, self.family.untransform(root)
        )[()]


def marginal(population: Distribution, covariates: Covariates) -> Distribution:
    """Return the population averaged over its covariates, or unchanged if there are none."""
    return _marginal(population, json.dumps(covariates)) if covariates else population


@cache
def _marginal(population: Distribution, covariates: str) -> Distribution:
    """Build the mixture. The covariates come as JSON, so that they can be a key of the cache."""
    family = population.family
    assert isinstance(family, Regression)
    # This is a Latin hypercube: each covariate takes the same evenly spaced uniforms, shuffled.
    rng = np.random.Generator(np.random.PCG64(0))
    midpoints = (np.arange(_DRAWS) + 0.5) / _DRAWS
    uniforms = np.array([rng.permutation(midpoints) for _ in family.covariates])
    values = drawn(json.loads(covariates), uniforms)
    predictor = family.given(values, population.parameters).predictor
    nodes = np.sort(predictor).reshape(_NODES, -1).mean(axis=1)
    return Marginal(family, population.parameters, tuple(nodes))
