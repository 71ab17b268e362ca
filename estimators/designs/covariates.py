"""Read and draw a study's covariates, and average the lifetime distribution over them."""

import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.special import ndtri

from estimators.basics.arrays import Array, Real
from estimators.basics.errors import InputError, choose
from estimators.basics.options import Positive, Probability, coerce
from estimators.designs.draws import check_draws, draw, families_drawn
from estimators.families import FAMILIES, Distribution, Family
from estimators.families.regression import Conditional, Regression
from estimators.formulas.formula import Formula, Step
from estimators.formulas.parser import parse
from estimators.solver.iteration import bisect

Covariates = Mapping[str, Sequence[Any]]  # Each name maps to (distribution, its argument).
FORMULA = "formula"  # This takes the place of the distribution, and its argument is the text.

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
    found, names = dict[str, tuple[str, Any]](), [name.casefold() for name in written]
    for index, (name, distribution) in enumerate(written.items()):
        key = f"covariates.{name}"
        if not name.isidentifier() or name.casefold() in found:
            raise InputError(f"{key}: a name must be one word, and differ from the others")
        if isinstance(distribution, str):
            found[name.casefold()] = FORMULA, _checked(distribution, key, below=names[index:]).text
            continue
        if not isinstance(distribution, Mapping) or len(distribution) != 1:
            raise InputError(
                f"{key}: {distribution!r} must be one distribution, such as {{bernoulli: 0.5}}, "
                "or a formula, such as normal(0, 1)"
            )
        ((spelt, given),) = distribution.items()
        kind = choose(spelt, _KINDS, f"{key}: the distribution")
        argument = coerce(given, _KINDS[kind], f"{key}.{kind}")
        if kind in ("uniform", "levels") and len(set(argument)) < 2:
            raise InputError(f"{key}.{kind}: {given} is constant, so it has no coefficient")
        found[name.casefold()] = kind, argument
    return found


def _checked(text: str, key: str, below: Sequence[str]) -> Formula:
    """Parse a covariate's formula. `below` are its own name and those of the later covariates."""
    formula = parse(text, key)
    check_draws(formula)
    for step in (step for step in formula.of_kind("name") if step.word in below):
        raise formula.error(step, "a covariate can use only those above it")
    return formula


def covariate_formulas(covariates: Covariates) -> dict[str, Formula]:
    """Return the formula of each covariate that has one."""
    return {
        name: parse(text, f"covariates.{name}")
        for name, (kind, text) in covariates.items()
        if kind == FORMULA
    }


def drawn(
    covariates: Covariates, uniforms: Callable[[], Array], places: Array | None = None
) -> dict[str, Array]:
    """Return the values of each covariate. Each call of `uniforms` gives a new one for each unit.

    `places` are those of the units in their samples, which by default run along the last axis.
    """
    # Those with a distribution come first, in the order of their names, as the streams require.
    formulas = covariate_formulas(covariates)
    values = {
        name: _values(covariates[name], uniforms(), places)
        for name in sorted(covariates.keys() - formulas.keys())
    }

    def call(step: Step, unnamed: list[Real], named: dict[str, Real]) -> Real:
        return draw(step, unnamed, named, uniforms())

    for name, formula in formulas.items():
        values[name] = formula.value(values, call)
        if not np.ndim(values[name]):
            raise formula.error(formula.steps[-1], "this is constant, so it has no coefficient")
        if not np.isfinite(values[name]).all():
            raise formula.error(formula.steps[-1], "this has no finite value for some units")
    return dict(sorted(values.items()))


def _values(distribution: Sequence[Any], u: Array, places: Array | None) -> Array:
    """Convert uniforms to one covariate. `levels` are not random, but repeat along the units."""
    kind, argument = distribution
    match kind:
        case "bernoulli":
            return np.asarray(u < argument, dtype=float)
        case "normal":
            return np.asarray(argument[0] + argument[1] * ndtri(u))
        case "uniform":
            return np.asarray(argument[0] + (argument[1] - argument[0]) * u)
    places = np.arange(u.shape[-1]) if places is None else places
    return np.broadcast_to(np.array(argument, dtype=float)[places % len(argument)], u.shape).copy()


def by_level(covariates: Covariates, by: str, n: int) -> Iterator[tuple[int, Covariates]]:
    """Yield the number of units at each level of a covariate, and the covariates of those units."""
    dealt = {name: levels for name, (kind, levels) in covariates.items() if kind == "levels"}
    period = min(math.lcm(*map(len, dealt.values())), n)
    for level in dict.fromkeys(dealt[by]):
        places = np.flatnonzero(np.resize(dealt[by], n) == level)
        first_round = places[places < period]
        own = {
            name: ("levels", np.take(x, first_round, mode="wrap").tolist())
            for name, x in dealt.items()
        }
        yield len(places), {**covariates, **own}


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
    if not covariates:
        return population
    names = {
        name for each in covariate_formulas(covariates).values() for name in families_drawn(each)
    }
    return _marginal(population, json.dumps(covariates), *map(FAMILIES.__getitem__, sorted(names)))


@cache
def _marginal(population: Distribution, covariates: str, *drawn_from: Family) -> Distribution:
    """Build the mixture. The covariates come as JSON, and with their families, to key the cache."""
    family = population.family
    assert isinstance(family, Regression)
    # This is a Latin hypercube: each covariate takes the same evenly spaced uniforms, shuffled.
    rng = np.random.Generator(np.random.PCG64(0))
    midpoints = (np.arange(_DRAWS) + 0.5) / _DRAWS
    values = drawn(json.loads(covariates), lambda: rng.permutation(midpoints))
    predictor = family.given(values, population.parameters).predictor
    nodes = np.sort(predictor).reshape(_NODES, -1).mean(axis=1)
    return Marginal(family, population.parameters, tuple(nodes))
