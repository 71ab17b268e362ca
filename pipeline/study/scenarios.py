"""Give each row of factors its meaning: a population, a scheme, options and true values."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any

import numpy as np

from estimators.basics.errors import InputError, suggest
from estimators.basics.options import (
    Positive,
    Within,
    alternatives,
    check_options,
    coerce,
    is_list,
    parameters_of,
)
from estimators.contract.method import METHODS
from estimators.families import FAMILIES, Distribution, Family
from estimators.samples.batches import Kind
from pipeline.model import limits
from pipeline.model.study import DEFAULT_LEVEL, Candidate, Design, Scenario, digest
from pipeline.plugins.bundle import edition
from pipeline.simulate.guard import users_code
from pipeline.simulate.schemes import SCHEMES, Scheme
from pipeline.simulate.streams import block_size
from pipeline.study.candidates import option_types
from pipeline.study.factorial import Row
from pipeline.study.targets import Targets

SampleSize = Annotated[int, Within(2, limits.SAMPLE_SIZE, "[]")]


def list_valued_factors() -> set[str]:
    """The schemes' factors whose single level is itself a list."""
    return {
        name
        for scheme in SCHEMES
        for name, each in parameters_of(SCHEMES[scheme]).items()
        if any(map(is_list, alternatives(each.annotation)))
    }


@dataclass
class ScenarioBuilder:
    candidates: Mapping[str, Candidate]
    targets: Targets

    def __post_init__(self) -> None:
        self._edition = cache(edition)
        self._populations: dict[str, tuple[Distribution, dict[str, float]]] = {}
        self._check_methods = cache(self._objections)
        self.options: dict[str, list[Any]] = {}  # the estimators' options that a factor can sweep
        for candidate in self.candidates.values():
            for name, each in option_types(METHODS[candidate.method]).items():
                if name not in (*candidate.options, "family", "contender"):
                    self.options.setdefault(name.casefold(), []).append(each)

    def check_names(self, rows: list[Row]) -> None:
        """Refuse a factor that nothing takes, before its absence causes a vaguer error."""
        known = {"family", "n", "scheme", *self.options}
        for family, scheme in {
            (str(r.get("family")), str(r.get("scheme", "complete"))) for r in rows
        }:
            if family != "None":
                known.update(FAMILIES[FAMILIES.resolve(family, "factors.family")].forms)
            known.update(parameters_of(SCHEMES[SCHEMES.resolve(scheme, "factors.scheme")]))
        for row in rows:
            for name in (name for name in row if name not in known):
                takers = [each for each in SCHEMES if name in parameters_of(SCHEMES[each])]
                hint = f" It needs scheme: {' or '.join(takers)}."
                hint = hint if takers else " " + suggest(name, sorted(known))
                if any(name in FAMILIES[each].forms for each in FAMILIES):
                    hint = f" It belongs to another family: drop it with '~factors.{name}'."
                raise InputError(
                    f"factors.{name}: {row[name]!r} is no parameter of the family, factor of the "
                    f"scheme or open option of an estimator.{hint}"
                )

    def build(self, row: Row) -> Scenario:
        for name in ("family", "n"):
            if name not in row:
                raise InputError(f"factors.{name} is missing")
        family, scheme_name = (
            FAMILIES[row["family"]],
            SCHEMES.resolve(row.get("scheme", "complete")),
        )
        fields = parameters_of(SCHEMES[scheme_name])
        n = coerce(row["n"], SampleSize, "factors.n")
        options = check_options({k: row[k] for k in fields if k in row}, fields, "factors.")
        given = {
            name: coerce(row[name], float if name == "mu" else Positive, f"factors.{name}")
            for name in row
            if name in family.forms
        }
        swept = {
            option.name: coerce(row[name], option.annotation, f"factors.{name}")
            for name in row
            if name not in given and name not in options and name != "n"
            for option in self.options.get(name, ())
        }
        named = {"family": family.name, "n": n, "scheme": scheme_name} | given | options
        named |= {name.casefold(): value for name, value in swept.items()}
        factors = {name: named[name] for name in row if name in named}  # without those it ignores

        code = self._edition(("family", family.name), ("scheme", scheme_name))
        with users_code(f"family: '{family.name}' with scheme: '{scheme_name}'", bool(code)):
            scheme = SCHEMES[scheme_name](**options)
            if (same := digest(family.name, given, scheme_name, options)) not in self._populations:
                self._populations[same] = _population(family, tuple(given.items()), scheme)
            population, parameters = self._populations[same]
            try:
                scheme.check(population, n)
            except InputError as error:
                raise InputError(f"factors: {error}") from None
            failures, block = scheme.fixed_failures(n), block_size(scheme.footprint(n))
            self._check_methods(family.name, scheme_name, scheme.kinds(n))
            truth = self.targets.truth(population, tuple(given))

        # Defaults stay out of the key, so that a scheme can gain a factor and keep its samples.
        options = {name: value for name, value in options.items() if value != fields[name].default}
        key = digest(family.name, parameters, n, scheme_name, options)
        design = Design(
            family.name, population.parameters, n, scheme_name, options, key, block, failures, code
        )
        unusual = {name: x for name, x in swept.items() if (name, x) != ("level", DEFAULT_LEVEL)}
        return Scenario("s" + digest(key, unusual)[:12], factors, design, swept, truth)

    def _objections(self, family: str, scheme: str, kinds: tuple[Kind, ...]) -> None:
        for label, candidate in self.candidates.items():
            method, assumed = METHODS[candidate.method], candidate.options.get("family", family)
            objection = method.objection(FAMILIES[assumed], *kinds)
            if FAMILIES[assumed].positive and not FAMILIES[family].positive:
                objection = f"{assumed} needs positive data"
            if assumed != family and candidate.uses_truth:
                objection = f"{method.name} needs the true parameters of {assumed}"
            if objection:
                able = [
                    name
                    for name in METHODS
                    if METHODS[name].region == method.region
                    and not METHODS[name].objection(FAMILIES[family], *kinds)
                ]
                raise InputError(
                    f"estimators.{label} cannot handle family: '{family}' with scheme: '{scheme}', "
                    f"because {objection}. Methods that can: {', '.join(able) or 'none'}."
                )


def _population(
    family: Family, given: tuple[tuple[str, float], ...], scheme: Scheme
) -> tuple[Distribution, dict[str, float]]:
    """With the values that set it, which are the same whether or not a default is spelt out."""
    values = dict(given)
    written = ", ".join(f"{name}: {value:g}" for name, value in given)
    roles = {name: _role(family, name) for name in values}
    if len(set(roles.values())) < len(roles):
        raise InputError(
            f"factors: {written} set one parameter of {family.name} twice. "
            "Drop one; an inherited one is dropped with null"
        )
    defaults = {
        name: x for name, x in family.defaults.items() if _role(family, name) not in roles.values()
    }
    if (parameters := family.canonical(defaults | values)) is None:
        raise InputError(
            f"factors: family: '{family.name}' needs {' and '.join(family.parameters)}"
        )
    population = Distribution(family, (float(parameters[0]), float(parameters[1])))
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
        defaults = {k: x for k, x in defaults.items() if _role(family, k) != family.location}
    if not np.isfinite(family.transform(population.quantile(np.array([1e-12, 1 - 1e-12])))).all():
        raise InputError(
            f"factors: {family.name} with {written} gives values beyond floating point"
        )
    return population, defaults | values


def _role(family: Family, name: str) -> str:
    """The canonical parameter that a form stands in for."""
    first, second = family.parameters
    if name in family.parameters:
        return name
    return second if family.canonical({name: 1.0, first: 1.0}) else first
