"""Give each row of factors its meaning: a population, a scheme, options and true values."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Annotated, Any

import numpy as np

from estimators.basics.errors import InputError, suggest
from estimators.basics.options import (
    Within,
    alternatives,
    check_options,
    coerce,
    is_list,
    parameters_of,
)
from estimators.basics.registry import FIRST_NAMES
from estimators.contract.method import METHODS
from estimators.families import FAMILIES, Distribution, Family
from estimators.families.checks import check_formulas
from estimators.families.ranges import REAL
from estimators.families.targets import TARGETS
from estimators.intervals.inference import Wanted
from estimators.intervals.pivotal import MOST_UNITS
from pipeline.model import limits
from pipeline.model.study import INTERVAL_KEYS, Candidate, Design, Scenario, digest
from pipeline.model.text import listed
from pipeline.plugins.bundle import edition, own_kinds
from pipeline.simulate.guard import users_code
from pipeline.simulate.schemes import SCHEMES, Scheme
from pipeline.simulate.streams import block_size
from pipeline.study.candidates import option_types
from pipeline.study.factorial import Row, levels_named
from pipeline.study.suitability import check_suits
from pipeline.study.targets import Targets

SampleSize = Annotated[int, Within(2, limits.SAMPLE_SIZE, "[]")]


def list_valued_factors(factors: Mapping[str, Any]) -> set[str]:
    """The factors whose single level is itself a list.

    A scheme that was built in later counts only where it is named, or it would change how a
    user's own factor of the same name is crossed.
    """
    named = {str(level).casefold() for level in levels_named("scheme", factors)}
    return {
        name
        for scheme in {*FIRST_NAMES["scheme"], *SCHEMES.own, *(named & {*SCHEMES})}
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
        self._suited: set[str] = set()
        self.options: dict[str, list[Any]] = {}  # the estimators' options that a factor can sweep
        for candidate in self.candidates.values():
            for name, each in option_types(METHODS[candidate.method]).items():
                if name in candidate.defaults and name not in candidate.options:
                    self.options.setdefault(name.casefold(), []).append(each)

    @cached_property
    def _usual(self) -> list[tuple[str, Any]]:
        """The levels that stay out of a scenario's id, so that a run can gain their factor."""
        later = {*INTERVAL_KEYS}.intersection(
            *(x.interval_keys for x in self.candidates.values() if not x.region)
        )
        return [(name, getattr(Wanted, name)) for name in ("level", *later)]

    def check_names(self, rows: list[Row]) -> None:
        """Refuse a factor that nothing takes, before its absence causes a vaguer error."""
        known = {"family", "n", "scheme", *self.options}
        for family, scheme in {
            (str(r.get("family")), str(r.get("scheme", "complete"))) for r in rows
        }:
            if family != "None":
                forms = FAMILIES[FAMILIES.resolve(family, "factors.family")].forms
                known.update(map(str.casefold, forms))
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

    def _fields(self, scheme: str, family: Family, row: Row) -> dict[str, Any]:
        """type2 gained r after version 1.0. Beside p, it is still a user's parameter or option."""
        fields = dict(parameters_of(SCHEMES[scheme]))
        if scheme == "type2" and "p" in row and "r" in (*self.options, *family.forms):
            del fields["r"]
        return fields

    def build(self, row: Row) -> Scenario:
        scheme_name = SCHEMES.resolve(row.get("scheme", "complete"))
        spelt = SCHEMES[scheme_name].from_written(row)
        row = {name: spelt[name] for name in (*row, *spelt)}
        for name in ("family", "n"):
            if name not in row:
                raise InputError(f"factors.{name} is missing")
        family = FAMILIES[row["family"]]
        fields = self._fields(scheme_name, family, row)
        n = coerce(row["n"], SampleSize, "factors.n")
        options = check_options({k: row[k] for k in fields if k in row}, fields, "factors.")
        forms = {name.casefold(): name for name in family.forms}
        for name in forms.keys() & {"family", "n", "scheme", *fields}:
            raise InputError(
                f"factors.{name} would be both a parameter of {family.name} and a setting of "
                f"scheme: '{scheme_name}'. Use another scheme, or rename the parameter"
            )
        given = {forms[x]: _parameter(family, forms[x], row[x]) for x in row if x in forms}
        swept = {
            option.name: coerce(row[name], option.annotation, f"factors.{name}")
            for name in row
            if name not in forms and name not in options and name != "n"
            for option in self.options.get(name, ())
        }
        named = {"family": family.name, "n": n, "scheme": scheme_name} | options
        named |= {name.casefold(): value for name, value in (given | swept).items()}

        names = ("family", family.name), ("scheme", scheme_name)
        code = self._edition(*names)
        with users_code(f"family: '{family.name}' with scheme: '{scheme_name}'", bool(code)):
            scheme = SCHEMES[scheme_name](**options)
            if (same := digest(family.name, given, scheme_name, options)) not in self._populations:
                self._populations[same] = _population(family, tuple(given.items()), scheme)
            population, parameters = self._populations[same]
            try:
                scheme.check(population, n)
            except InputError as error:
                raise InputError(
                    f"factors: {error}".replace("factors: factors", "factors")
                ) from None
            plan, block = scheme.censoring_plan(n), block_size(scheme.footprint(n))
            kinds = scheme.kinds(n)
            named |= scheme.as_written()
            truth = self.targets.truth(population, tuple(given))

        factors = {name: named[name] for name in row if name in named}  # without those it ignores
        # Defaults stay out of the key, so that a scheme can gain a factor and keep its samples.
        options = {name: value for name, value in options.items() if value != fields[name].default}
        key = digest(family.name, parameters, n, scheme_name, options)
        design = Design(
            family.name,
            population.parameters,
            n,
            scheme_name,
            options,
            key,
            block,
            plan.failures if plan else None,
            code,
            own_kinds(*names),
            plan.early if plan else (),
            plan.n if plan and plan.n != n else None,
        )
        unusual = {name: x for name, x in swept.items() if (name, x) not in self._usual}
        own = [name for name in truth if name in TARGETS and name not in family.forms]
        scenario = Scenario("s" + digest(key, unusual)[:12], factors, design, swept, truth, own)
        size = plan and (plan.failures > 1, plan.n > MOST_UNITS)
        if (
            kind := repr((family.name, scheme_name, kinds, size, swept, *truth))
        ) not in self._suited:
            self._suited.add(kind)
            for label, candidate in self.candidates.items():
                check_suits(label, candidate, scenario, kinds)
        return scenario


def _population(
    family: Family, given: tuple[tuple[str, float], ...], scheme: Scheme
) -> tuple[Distribution, dict[str, float]]:
    """With the values that set it, which are the same whether or not a default is spelt out."""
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
    if (parameters := family.canonical(defaults | values)) is None:
        raise InputError(f"factors: family: '{family.name}' needs {listed(family.parameters)}")
    population = Distribution(family, tuple(map(float, parameters)))
    check_formulas(family, population.parameters)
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
    if not np.isfinite(family.transform(population.quantile(np.array([1e-12, 1 - 1e-12])))).all():
        raise InputError(
            f"factors: {family.name} with {written} gives values beyond floating point"
        )
    return population, defaults | values


def _parameter(family: Family, form: str, level: Any) -> float:
    limits = family.range_of(form)
    kind: Any = float if limits == REAL else Annotated[float, Within(*limits)]
    return float(coerce(level, kind, f"factors.{form}"))
