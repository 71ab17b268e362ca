"""This module turns each row of factor levels into a scenario.

A factor can be the family, the sample size, the scheme, a parameter of the family, a setting of the
scheme or mechanism, or an option of the estimators. Options set in this way are "swept".
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache, cached_property
from types import MappingProxyType
from typing import Any

from estimators.basics.errors import InputError, suggest
from estimators.basics.options import (
    alternatives,
    coerce,
    is_list,
    parameters_of,
)
from estimators.basics.registry import FIRST_NAMES
from estimators.contract.mechanism import MECHANISMS
from estimators.contract.method import METHODS
from estimators.designs.covariates import Covariates
from estimators.designs.scheme import SCHEMES
from estimators.families import FAMILIES
from estimators.families.targets import COEFFICIENT, TARGETS
from estimators.intervals.options import IntervalOptions
from estimators.intervals.pivotal import MOST_UNITS
from estimators.samples.kinds import Traits
from estimators.wrapping.options import Wrapping
from pipeline.model.study import INTERVAL_KEYS, WRAPPING_KEYS, Candidate, Design, Scenario, digest
from pipeline.plugins.bundle import code_digest
from pipeline.simulate.guard import reporting_user_errors
from pipeline.study.candidates import option_types
from pipeline.study.constants import Constants
from pipeline.study.designs import DesignBuilder
from pipeline.study.factorial import Row, levels_named
from pipeline.study.mechanisms import mechanism_design, resolve_mechanism
from pipeline.study.suitability import check_suitability
from pipeline.study.targets import Targets

_TYPO = 0.8  # On difflib's scale, a name this similar to a known one is probably meant as that.


def list_valued_factors(factors: Mapping[str, Any]) -> set[str]:
    """Return the names of the factors whose single level is itself a list.

    A scheme that was added after version 1.0 counts only if the study names it. Otherwise it would
    change how a user's own factor of the same name is crossed.
    """
    named = {str(level).casefold() for level in levels_named("scheme", factors)}
    schemes = {*FIRST_NAMES["scheme"], *SCHEMES.own, *(named & {*SCHEMES})}
    return {
        name
        for definition in (*map(SCHEMES.__getitem__, schemes), *MECHANISMS.own.values())
        for name, each in parameters_of(definition).items()
        if any(map(is_list, alternatives(each.annotation)))
    }


@dataclass
class ScenarioBuilder:
    """A builder of one study's scenarios, which caches the work that they share."""

    candidates: Mapping[str, Candidate]
    targets: Targets
    covariates: Covariates
    constants: Constants
    withheld: Collection[tuple[str, str]] = ()  # (scheme, factor) that the scheme does not take

    def __post_init__(self) -> None:
        self._code_digest = cache(code_digest)
        self._checked_kinds: set[str] = set()
        self.options: dict[str, list[Any]] = {}  # the estimators' options that a factor can sweep
        for candidate in self.candidates.values():
            for name, each in option_types(METHODS[candidate.method]).items():
                if name in candidate.defaults and name not in candidate.options:
                    self.options.setdefault(name.casefold(), []).append(each)
        self._designs = DesignBuilder(self.covariates, self.constants, self.options, self.withheld)

    @cached_property
    def _default_levels(self) -> list[tuple[str, Any]]:
        """The default levels that stay out of a scenario's id.

        A stored run can therefore gain one of these factors and keep its results.
        """
        points = [x for x in self.candidates.values() if not x.region]
        shared = {*INTERVAL_KEYS, *WRAPPING_KEYS}.intersection(
            *({*x.interval_keys, *x.wrapping_keys} for x in points)
        )
        defaults = vars(IntervalOptions()) | vars(Wrapping())
        return [(name, defaults[name]) for name in ("level", *shared)]

    @property
    def _regression_factors(self) -> list[str]:
        if not self.covariates:
            return []
        return ["effect", "by", *(COEFFICIENT + name for name in self.covariates)]

    def is_mechanism(self, row: Row) -> bool:
        """Tell whether a row draws from a mechanism.

        In a row that has a family, "mechanism" is only the name of a user's factor.
        """
        return "mechanism" in row and "family" not in row

    def _swept(self, row: Row, taken: Collection[str]) -> dict[str, Any]:
        """Return the estimator options that a row sets, skipping the factors already `taken`."""
        return {
            option.name: coerce(row[name], option.annotation, f"factors.{name}")
            for name in row
            if name not in taken
            for option in self.options.get(name, ())
        }

    def _scenario(
        self,
        factors: Row,
        design: Design,
        swept: Row,
        truth: Mapping[str, float],
        *,
        kinds: tuple[Any, ...],
        traits: Traits = frozenset(),
        own_targets: Sequence[str] = (),
        constants: Mapping[str, float] = MappingProxyType({}),
        new_constants: Mapping[str, float] = MappingProxyType({}),
    ) -> Scenario:
        """Assemble a scenario, and check that every estimator suits its `kinds` of data.

        `new_constants` are those of the `constants` that are factors for the formulas alone.
        """
        non_default = {
            name: x for name, x in swept.items() if (name, x) not in self._default_levels
        }
        scenario = Scenario(
            id="s" + digest(design.key, {**non_default, **new_constants})[:12],
            factors=factors,
            design=design,
            swept=swept,
            truth=truth,
            own_targets=own_targets,
            constants=dict(constants),
        )
        # Scenarios that agree in all of these suit the same estimators, so one check serves them.
        size = design.plan and (design.plan.failures > 1, design.plan.n > MOST_UNITS)
        kind = repr(
            (
                design.family,
                design.scheme,
                design.effect,
                kinds,
                sorted(traits),
                size,
                swept,
                constants,
                *truth,
            )
        )
        if kind not in self._checked_kinds:
            self._checked_kinds.add(kind)
            for label, candidate in self.candidates.items():
                check_suitability(label, candidate, scenario, kinds, traits)
        return scenario

    def check_names(self, rows: list[Row]) -> None:
        """Refuse a factor that nothing takes, before its absence causes a vaguer error."""
        known = {"family", "n", "scheme", "mechanism", *self.options, *self._regression_factors}
        for mechanism in {str(row["mechanism"]) for row in rows if self.is_mechanism(row)}:
            fields = parameters_of(MECHANISMS[resolve_mechanism(mechanism)])
            known.update(map(str.casefold, fields))
        pairs = {(str(row.get("family")), str(row.get("scheme", "complete"))) for row in rows}
        for family, scheme in pairs:
            if family != "None":
                forms = FAMILIES[FAMILIES.resolve(family, "factors.family")].forms
                known.update(map(str.casefold, forms))
            known.update(parameters_of(SCHEMES[SCHEMES.resolve(scheme, "factors.scheme")]))
        for row in (row for row in rows if not self.is_mechanism(row)):
            known.update(self.constants.names(row))
        for row in rows:
            for name in (name for name in row if name not in known):
                schemes = [each for each in SCHEMES if name in parameters_of(SCHEMES[each])]
                if schemes:
                    hint = f" It needs scheme: {' or '.join(schemes)}."
                    hint += "".join(
                        f" Did you mean '{x}'?" for x in get_close_matches(name, known, 1, _TYPO)
                    )
                else:
                    hint = " " + suggest(name, sorted(known))
                if any(name in FAMILIES[each].forms for each in FAMILIES):
                    hint = f' It belongs to another family: drop it with "~factors.{name}".'
                elif name in FAMILIES or name == "uniform":
                    hint = " A level is a value. A formula that draws belongs to scheme: custom."
                if name.startswith(COEFFICIENT) or name in ("effect", "by"):
                    hint = " It needs its covariate, under the key 'covariates'."
                raise InputError(
                    f"factors.{name}: {row[name]!r} is no parameter of the family, factor of the "
                    f"scheme or open option of an estimator.{hint}"
                )

    def build(self, row: Row) -> Scenario:
        """Validate a row of factor levels, and return its scenario."""
        if self.is_mechanism(row):
            design, factors, truth = mechanism_design(row, self.targets, self._code_digest)
            swept = self._swept(row, factors)
            factors |= {name.casefold(): value for name, value in swept.items()}
            return self._scenario(factors, design, swept, truth, kinds=(design.mechanism,))
        row = self._designs.expanded(row)
        constants = self.constants.values(row)
        with self.constants.defined.in_use(constants):
            return self._from_family(row, constants)

    def _from_family(self, row: Row, constants: Mapping[str, float]) -> Scenario:
        """Return the scenario of a row that draws from a family, and observes by a scheme."""
        design, population, given, kinds, traits, levels = self._designs.build(row, constants)
        swept = self._swept(row, {*levels} - {"family", "scheme"})
        levels = levels | {name.casefold(): value for name, value in swept.items()}
        new_constants = {name: x for name, x in constants.items() if name not in levels}
        levels |= {k: row[k] if isinstance(row[k], int) else x for k, x in new_constants.items()}
        with reporting_user_errors(f"family: '{design.family}'", bool(design.code_digest)):
            truth = self.targets.truth(population, given, *constants.items())
        return self._scenario(
            {name: levels[name] for name in row if name in levels},  # The rest are ignored here.
            design,
            swept,
            truth,
            kinds=kinds,
            traits=traits,
            own_targets=[x for x in truth if x in TARGETS and x not in population.family.forms],
            constants=constants,
            new_constants=new_constants,
        )
