"""The methods, families and schemes that a study's names stand for."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from estimators.basics.options import check_options, parameters_of
from estimators.basics.registry import Registry
from estimators.contract.method import METHODS, Method
from estimators.families import FAMILIES, Distribution, Family
from pipeline.model.study import Design
from pipeline.simulate.schemes import SCHEMES, Scheme

REGISTRIES: Mapping[str, Registry[Any]] = {"method": METHODS, "family": FAMILIES, "scheme": SCHEMES}


@dataclass(frozen=True)
class Toolbox:
    """The registries, overlaid by a run's own entries: a shared worker serves several runs."""

    own: Mapping[tuple[str, str], Any] = field(default_factory=dict)

    def method(self, name: str) -> Method:
        return self.own.get(("method", name)) or METHODS[name]

    def family(self, name: str) -> Family:
        return self.own.get(("family", name)) or FAMILIES[name]

    def population(self, design: Design) -> Distribution:
        return Distribution(self.family(design.family), design.parameters)

    def scheme(self, design: Design) -> Scheme:
        definition = self.own.get(("scheme", design.scheme)) or SCHEMES[design.scheme]
        return definition(**check_options(design.options, parameters_of(definition)))
