"""This module builds the design of a scenario that has a family and a scheme."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, NamedTuple

from estimators.basics.errors import InputError, choose
from estimators.basics.options import Within, check_options, coerce, parameters_of
from estimators.designs.covariates import Covariates
from estimators.designs.experiment import Experiment
from estimators.designs.scheme import LARGEST_SAMPLE, SCHEMES
from estimators.designs.trial import check_design
from estimators.families import FAMILIES, Distribution, Family
from estimators.families.regression import Effect, regression
from estimators.samples.kinds import Kind, Traits
from pipeline.model.study import Design, digest
from pipeline.plugins.bundle import code_digest, own_kinds
from pipeline.simulate.guard import reporting_user_errors
from pipeline.simulate.streams import block_size
from pipeline.study.constants import Constants
from pipeline.study.factorial import Row
from pipeline.study.population import parameter_level, population_of
from pipeline.study.unit_formulas import UnitFormulas

SampleSize = Annotated[int, Within(2, LARGEST_SAMPLE, "[]")]


class BuiltDesign(NamedTuple):
    """A design, with what its scenario needs to know of it."""

    design: Design
    population: Distribution
    given: tuple[str, ...]  # the parameters that the study sets, in the form that it has them
    kinds: tuple[Kind, ...]
    traits: Traits
    levels: Row  # of the factors that the design takes, as the tables show them


@dataclass
class DesignBuilder:
    """A builder of one study's designs, which caches the work that they share."""

    covariates: Covariates
    constants: Constants
    options: Collection[str]  # the estimators' options that a factor can sweep
    withheld: Collection[
        tuple[str, str]
    ] = ()  # (scheme, factor) that the scheme does not take here

    def __post_init__(self) -> None:
        self._code_digest = cache(code_digest)
        self._populations: dict[str, tuple[Distribution, dict[str, float]]] = {}
        self._solutions: dict[str, float] = {}

    def expanded(self, row: Row) -> Row:
        """Spell out a row's shorthand. The n that a plan implies is that of one test of `by`."""
        expanded = SCHEMES[row.get("scheme", "complete")].from_written(row)
        if "n" in expanded and "n" not in row and (by := self._by(row)):
            expanded["n"] *= len(set(self.covariates[by][1]))
        for name in ("family", "n"):
            if name not in expanded:
                raise InputError(f"factors.{name} is missing")
        return {name: expanded[name] for name in (*row, *expanded)}

    def _by(self, row: Row) -> str:
        """Return the covariate whose levels are tests of their own, or "" if there is none."""
        fields = parameters_of(SCHEMES[row.get("scheme", "complete")])
        if "by" not in row or "by" in (*fields, *self.options) or not self.covariates:
            return ""
        by = choose(row["by"], self.covariates, "factors.by: the covariate")
        if self.covariates[by][0] != "levels":
            raise InputError(
                f"factors.by: each test needs a fixed size, so {by} must be dealt out in turn, "
                "as by {levels: [0, 1]}"
            )
        return by

    def _fields(self, scheme: str, family: Family, row: Row) -> dict[str, Any]:
        """Return the factors that the scheme takes in this row.

        The scheme type2 gained `r` after version 1.0. In a row that also has `p`, an `r` that is a
        parameter of the family or an option of an estimator keeps that meaning.
        """
        fields = {
            k: x
            for k, x in parameters_of(SCHEMES[scheme]).items()
            if (scheme, k) not in self.withheld
        }
        if scheme == "type2" and "p" in row and "r" in (*self.options, *family.forms):
            del fields["r"]
        elif "p" in family.forms and row.keys() & fields.keys() - {"p"}:
            fields.pop("p", None)  # as a cured share often is, beside the scheme's `time`
        for name in fields.keys() - row.keys():
            if fields[name].default is not fields[name].empty:
                del fields[name]  # A parameter may have the name of a factor that is not in use.
        for name in {*map(str.casefold, family.forms)} & {"family", "n", "scheme", *fields}:
            raise InputError(
                f"factors.{name} would be both a parameter of {family.name} and a setting of "
                f"scheme: '{scheme}'. Use another scheme, or rename the parameter"
            )
        return fields

    def _check_takes_covariates(self, scheme: str, by: str) -> None:
        if self.covariates.keys() - {by} and not SCHEMES[scheme].takes_covariates:
            able = ", ".join(name for name in SCHEMES if SCHEMES[name].takes_covariates)
            raise InputError(
                f"scheme: '{scheme}' does not take covariates, but for one that is the factor "
                f"'by'. Those that do: {able}"
            )

    def build(self, row: Row, constants: Mapping[str, float]) -> BuiltDesign:
        """Validate the design in a row of factor levels. The study's formulas must be in use."""
        name, by = SCHEMES.resolve(row.get("scheme", "complete")), self._by(row)
        self._check_takes_covariates(name, by)
        effect: Effect = "time"
        if self.covariates:
            effect = coerce(row.get("effect", "time"), Effect, "factors.effect")
        family = regression(FAMILIES[row["family"]], tuple(sorted(self.covariates)), effect)
        fields = self._fields(name, family, row)
        n = coerce(row["n"], SampleSize, "factors.n")
        written = check_options({k: row[k] for k in fields if k in row}, fields, "factors.")
        forms = {form.casefold(): form for form in family.forms}
        given = {forms[x]: parameter_level(family, forms[x], row[x]) for x in row if x in forms}

        names = [("family", family.name), ("scheme", name)]
        what = f"family: '{family.name}' with scheme: '{name}'"
        with reporting_user_errors(what, bool(self._code_digest(*names))):
            scheme = SCHEMES[name](**written)
            cache_key = digest(family.name, effect, given, name, written, constants)
            if cache_key not in self._populations:
                self._populations[cache_key] = population_of(family, tuple(given.items()), scheme)
            population, parameters = self._populations[cache_key]
            units = n * written.get("group_size", 1) if name == "progressive" else n
            footprint = (
                units * (1 + len(self.covariates)) if self.covariates else scheme.footprint(n)
            )
            formulas = UnitFormulas(
                Experiment(
                    scheme=scheme,
                    n=n,
                    width=footprint,
                    name=name,
                    covariates=self.covariates,
                    effect=effect,
                    by=by,
                ),
                population,
                constants,
            )
            try:
                experiment = formulas.experiment(self._solutions)
                check_design(experiment, population)
            except InputError as error:
                is_placed = str(error).startswith(("factors", "covariates", "define"))
                raise InputError(error if is_placed else f"factors: {error}") from None
            levels = {"family": family.name, "n": n, "scheme": name} | written | scheme.as_written()
            plan, kinds, traits = experiment.plan, experiment.kinds, experiment.traits

        levels |= {form.casefold(): value for form, value in given.items()}
        levels |= ({"effect": effect} if self.covariates else {}) | ({"by": by} if by else {})
        # Defaults stay out of the key, so that a scheme can gain a factor and keep its samples.
        options = {k: x for k, x in written.items() if x != fields[k].default}
        # A constant enters the key only if the samples depend on it.
        families = family.name, *formulas.families
        parameters = parameters | {
            x: constants[x] for each in families for x in self.constants.of_family(each)
        }
        regression_parts = [formulas.covariates_in_key, effect] if self.covariates else []
        key = digest(
            family.name,
            parameters,
            n,
            name,
            formulas.options_in_key(options),
            *regression_parts,
            *filter(None, [by]),
        )
        own_draws = [each for each in formulas.families if each in FAMILIES.own]
        design = Design(
            family=family.name,
            parameters=population.parameters,
            n=n,
            scheme=name,
            options=formulas.options_of(experiment, options),
            key=key,
            block=block_size(footprint),
            plan=plan,
            code_digest=self._code_digest(*names, *(("family", each) for each in own_draws)),
            own=own_kinds(*names),
            covariates=experiment.covariates,
            effect=effect,
            by=by,
            own_draws=own_draws,
        )
        return BuiltDesign(
            design, population, given=tuple(given), kinds=kinds, traits=traits, levels=levels
        )
