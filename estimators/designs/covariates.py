"""A study's covariates: how each is drawn, and the population over all of them."""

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

Covariates = Mapping[str, Sequence[Any]]  # name → (kind, its argument)

_KINDS = {
    "bernoulli": Probability,
    "normal": tuple[float, Positive],
    "uniform": tuple[float, float],
    "levels": tuple[float, ...],
}
_DRAWS, _NODES = 3 * 4 * 5 * 7 * 64, 64  # by which x·β stands for the whole population


def read_covariates(written: Mapping[str, Any]) -> dict[str, tuple[str, Any]]:
    found = {}
    for name, law in written.items():
        key = f"covariates.{name}"
        if not name.isidentifier() or name.casefold() in found:
            raise InputError(f"{key}: a name must be one word, and differ from the others")
        if not isinstance(law, Mapping) or len(law) != 1:
            raise InputError(f"{key}: {law!r} must be one distribution, such as {{bernoulli: 0.5}}")
        ((spelt, given),) = law.items()
        kind = choose(spelt, _KINDS, f"{key}: the distribution")
        argument = coerce(given, _KINDS[kind], f"{key}.{kind}")
        if kind in ("uniform", "levels") and len(set(argument)) < 2:
            raise InputError(f"{key}.{kind}: {given} is constant, so it has no coefficient")
        found[name.casefold()] = kind, argument
    return found


def drawn(covariates: Covariates, uniforms: Array) -> dict[str, Array]:
    """From an array of uniforms for each, in the order of their names."""
    return {
        name: _values(covariates[name], u)
        for name, u in zip(sorted(covariates), uniforms, strict=True)
    }


def _values(law: Sequence[Any], u: Array) -> Array:
    kind, argument = law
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
    """Of a unit whose covariates are not known. A censored share such as p refers to this."""

    predictors: tuple[float, ...]

    def _each(self) -> Conditional:
        assert isinstance(self.family, Regression)
        own = self.parameters[: len(self.family.base.parameters)]
        return Conditional(self.family.base, own, np.array(self.predictors), self.family.effect)

    @np.errstate(all="ignore")
    def log_sf(self, x: Real) -> Real:
        return np.log(np.exp(self._each().log_sf(np.asarray(x)[..., None])).mean(axis=-1))

    def quantile(self, p: Real) -> Real:
        ends = self.family.transform(self._each().quantile(np.asarray(p)[..., None]))

        def excess(y: Array) -> Array:
            return np.asarray(np.log1p(-p) - self.log_sf(self.family.untransform(y)))

        return self.family.untransform(bisect(excess, ends.min(axis=-1), ends.max(axis=-1), 45))


def marginal(population: Distribution, covariates: Covariates) -> Distribution:
    return _marginal(population, json.dumps(covariates)) if covariates else population


@cache
def _marginal(population: Distribution, covariates: str) -> Distribution:
    family = population.family
    assert isinstance(family, Regression)
    rng, evenly = np.random.Generator(np.random.PCG64(0)), (np.arange(_DRAWS) + 0.5) / _DRAWS
    uniforms = np.array([rng.permutation(evenly) for _ in family.covariates])
    predictor = family.given(
        drawn(json.loads(covariates), uniforms), population.parameters
    ).predictor
    return Marginal(
        family, population.parameters, tuple(np.sort(predictor).reshape(_NODES, -1).mean(axis=1))
    )
