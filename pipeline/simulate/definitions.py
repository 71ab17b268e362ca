"""The methods, families and schemes that a study's names stand for."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, cast

from estimators.basics.options import check_options, parameters_of
from estimators.basics.registry import Registry
from estimators.contract.mechanism import MECHANISMS, NO_FAMILY, Mechanism
from estimators.contract.method import METHODS, Method
from estimators.designs.scheme import SCHEMES, Scheme
from estimators.families import FAMILIES, Distribution, Family
from estimators.families.regression import regression
from estimators.families.targets import TARGETS, TARGETS_IN_USE
from pipeline.model.study import Design

REGISTRIES: Mapping[str, Registry[Any]] = {
    "method": METHODS,
    "family": FAMILIES,
    "scheme": SCHEMES,
    "target": TARGETS,
    "mechanism": MECHANISMS,
}


@dataclass(frozen=True)
class Definitions:
    """The built-in entries, and the user's.

    A shared worker serves several runs, so there each run brings its `own`, and sees no other's.
    """

    own: Mapping[tuple[str, str], Any] | None = None

    def _entry(self, kind: str, name: str) -> Any:
        if self.own is None:
            return REGISTRIES[kind][name]
        return self.own.get((kind, name)) or REGISTRIES[kind].built_in(name)

    @contextmanager
    def targets_in_use(self) -> Iterator[None]:
        own = {name: x for (kind, name), x in (self.own or {}).items() if kind == "target" and x}
        token = TARGETS_IN_USE.set(None if self.own is None else own)
        try:
            yield
        finally:
            TARGETS_IN_USE.reset(token)

    def method(self, name: str) -> Method:
        return cast(Method, self._entry("method", name))

    def family(self, name: str) -> Family:
        return cast(Family, self._entry("family", name)) if name else NO_FAMILY

    def population(self, design: Design) -> Distribution:
        family = regression(
            self.family(design.family), tuple(sorted(design.covariates)), design.effect
        )
        return Distribution(family, design.parameters)

    def mechanism(self, design: Design) -> Mechanism:
        return cast(Mechanism, self._made("mechanism", design))

    def scheme(self, design: Design) -> Scheme:
        return cast(Scheme, self._made("scheme", design))

    def _made(self, kind: str, design: Design) -> object:
        definition = self._entry(kind, getattr(design, kind))
        return definition(**check_options(design.options, parameters_of(definition)))
