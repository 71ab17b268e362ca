"""This module finds the factors that a study's formulas use as known constants."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from estimators.basics.options import coerce
from estimators.families import FAMILIES
from estimators.families.defined import Defined
from estimators.families.targets import COEFFICIENT, parse
from pipeline.study.factorial import Row


@dataclass(frozen=True)
class Constants:
    """The names in a study's formulas that take their values from its factors."""

    defined: Defined
    assumed: Collection[str]  # the families that some estimator assumes
    in_targets: Collection[str]

    @classmethod
    def of(cls, defined: Defined, drawn: Iterable[str], assumed: Collection[str]) -> "Constants":
        """`drawn` are the study's true families.

        A parameter of one of those is a factor too, but is never a constant of a target. That
        would hand the true value to an estimator whose family lacks the parameter.
        """
        parameters = {form.casefold() for name in drawn for form in FAMILIES[name].forms}
        names = {name for each in defined.targets.values() for name in each.formula.names}
        in_targets = {
            name
            for name in names - parameters
            if not parse(name) and not name.startswith(COEFFICIENT)
        }
        return cls(defined, assumed, in_targets)

    def of_family(self, name: object) -> Collection[str]:
        definition = self.defined.families.get(str(name).strip().casefold())
        return definition.constants.keys() if definition else ()

    def names(self, row: Row) -> set[str]:
        """Return the names that can be constants in a row of factor levels."""
        families = [row.get("family"), *self.assumed]
        return {*self.in_targets}.union(*map(self.of_family, families))

    def values(self, row: Row) -> Mapping[str, float]:
        """Return the value of each constant that a row sets."""
        names = sorted(self.names(row) & row.keys())
        return {name: float(coerce(row[name], float, f"factors.{name}")) for name in names}
