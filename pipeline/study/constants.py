"""This module finds the factors that a study's formulas use as known constants."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from estimators.basics.options import coerce
from estimators.designs.covariates import Covariates, covariate_formulas
from estimators.designs.custom import FORMULAS, Custom
from estimators.designs.scheme import SCHEMES
from estimators.designs.units import LIFETIME
from estimators.families import FAMILIES
from estimators.families.defined import Defined
from estimators.families.targets import COEFFICIENT, parse
from estimators.formulas import parser
from estimators.wrapping.adjustment import COUNTS
from pipeline.study.factorial import Row


@dataclass(frozen=True)
class Constants:
    """The names in a study's formulas that take their values from its factors."""

    defined: Defined
    assumed: Collection[str]  # the families that some estimator assumes
    in_targets: Collection[str]
    covariates: Covariates
    in_adjustments: Collection[str]

    @classmethod
    def of(
        cls,
        defined: Defined,
        drawn: Iterable[str],
        assumed: Collection[str],
        covariates: Covariates,
        adjustments: Iterable[Any],
    ) -> "Constants":
        """`drawn` are the study's true families, and `adjustments` the values of `adjust`.

        A parameter of one of those is a factor too, but is never a constant of a target. That
        would hand the true value to an estimator whose family lacks the parameter.
        """
        parameters = {form.casefold() for name in drawn for form in FAMILIES[name].forms}
        names = {name for each in defined.targets.values() for name in each.formula.names}
        texts = [x for each in adjustments if isinstance(each, Mapping) for x in each.values()]
        adjusting = {name for x in texts for name in parser.parse(x, "adjust").names} - {*COUNTS}
        in_targets, in_adjustments = (
            {x for x in each - parameters if not parse(x) and not x.startswith(COEFFICIENT)}
            for each in (names, adjusting)
        )
        return cls(defined, assumed, in_targets, covariates, in_adjustments)

    def of_family(self, name: object) -> Collection[str]:
        definition = self.defined.families.get(str(name).strip().casefold())
        return definition.constants.keys() if definition else ()

    def names(self, row: Row) -> set[str]:
        """Return the names that can be constants in a row of factor levels."""
        formulas = list(covariate_formulas(self.covariates).values())
        if is_custom := SCHEMES[row.get("scheme", "complete")] is Custom:
            written = {name: row[name] for name in FORMULAS if isinstance(row.get(name), str)}
            formulas += Custom(**written).formulas.values()
        of_units = {name for formula in formulas for name in formula.names}
        of_units -= {*self.covariates, LIFETIME, *(FORMULAS if is_custom else ())}
        drawn = [step.word for formula in formulas for step in formula.of_kind("call")]
        families = [row.get("family"), *self.assumed, *drawn]
        return {*self.in_targets, *self.in_adjustments, *of_units}.union(
            *map(self.of_family, families)
        )

    def values(self, row: Row) -> Mapping[str, float]:
        """Return the value of each constant that a row sets."""
        names = sorted(self.names(row) & row.keys())
        return {name: float(coerce(row[name], float, f"factors.{name}")) for name in names}
