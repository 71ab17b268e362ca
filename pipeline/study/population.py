"""This module builds the true distribution of a scenario from its factors."""

from typing import Annotated, Any

import numpy as np

from estimators.basics.errors import InputError
from estimators.basics.options import Within, coerce
from estimators.designs.scheme import Scheme
from estimators.families import Distribution, Family
from estimators.families.checks import check_formulas
from estimators.families.ranges import REAL
from estimators.families.regression import without_covariates
from pipeline.model.text import listed

# The quantiles this far into each tail must be finite, or a sample could overflow.
_EXTREME_TAIL = 1e-12
_SHORT_OF_END = 1e-9


def population_of(
    family: Family, given: tuple[tuple[str, float], ...], scheme: Scheme
) -> tuple[Distribution, dict[str, float]]:
    """Return the true distribution, and the parameter values that define it.

    The values include the defaults, so they are the same whether or not a study spells one out. A
    regression coefficient defaults to 0. Some schemes solve for the location themselves.
    """
    values = dict(given)
    written = ", ".join(f"{name}: {value:g}" for name, value in given)
    roles = {name: family.role(name) for name in values}
    if len(set(roles.values())) < len(roles):
        raise InputError(
            f"factors: {written} set one parameter of {family.name} twice. "
            "Drop one; an inherited one is dropped with null"
        )
    defaults = {
        name: x for name, x in family.defaults.items() if family.role(name) not in roles.values()
    }
    base = without_covariates(family)
    coefficients = family.parameters[len(base.parameters) :]
    defaults |= {name: 0.0 for name in coefficients if name not in values}
    if (parameters := family.canonical(defaults | values)) is None:
        raise InputError(f"factors: family: '{family.name}' needs {listed(family.parameters)}")
    population = Distribution(family, tuple(map(float, parameters)))
    check_formulas(base, population.parameters[: len(base.parameters)])
    try:
        located = scheme.locate(population)
    except InputError as error:
        raise InputError(f"factors: {error}") from None
    if located and family.location in roles.values():
        raise InputError(
            f"factors: the scheme solves for the location, so {written} is one too many"
        )
    if located:
        population = located
        defaults = {k: x for k, x in defaults.items() if family.role(k) != family.location}
    # Rounding blurs the end of an F that stops short, so there the upper level stays further in.
    highest = (1 - _SHORT_OF_END) * (1 - cured) if (cured := population.cured_share) else 1
    extremes = population.quantile(np.array([_EXTREME_TAIL, min(1 - _EXTREME_TAIL, highest)]))
    if not np.isfinite(family.transform(extremes)).all():
        raise InputError(
            f"factors: {family.name} with {written} gives values beyond floating point"
        )
    return population, defaults | values


def parameter_level(family: Family, form: str, level: Any) -> float:
    """Return a parameter's level as a float, after checking that it is within its range."""
    limits = family.range_of(form)
    kind: Any = float if limits == REAL else Annotated[float, Within(*limits)]
    return float(coerce(level, kind, f"factors.{form}"))
