"""This module looks up the methods, families, schemes and mechanisms that a study names."""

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
    """The built-in and user-defined entries that one run can see.

    A shared worker serves several runs, so each run brings its user's definitions in `own`, keyed
    by kind and name, and sees no other run's. If `own` is None, this process's registries are used.
    """

    own: Mapping[tuple[str, str], Any] | None = None

    def _entry(self, kind: str, name: str) -> Any:
        if self.own is None:
            return REGISTRIES[kind][name]
        return self.own.get((kind, name)) or REGISTRIES[kind].built_in(name)

    @contextmanager
    def targets_in_use(self) -> Iterator[None]:
        """Make this run's user-defined targets the visible ones, within the context."""
        own = {name: x for (kind, name), x in (self.own or {}).items() if kind == "target" and x}
        token = TARGETS_IN_USE.set(None if self.own is None else own)
        try:
            yield
        finally:
            TARGETS_IN_USE.reset(token)

    def method(self, name: str) -> Method:
        return cast(Method, self._entry("method", name))

    def family(self, name: str) -> Family:
        """Return the named family. The empty name of a mechanism's design gives `NO_FAMILY`."""
        return cast(Family, self._entry("family", name)) if name else NO_FAMILY

    def population(self, design: Design) -> Distribution:
        """Return the true distribution of a design, as a regression if it has covariates."""
        family = regression(
            self.family(design.family), tuple(sorted(design.covariates)), design.effect
        )
        return Distribution(family, design.parameters)

    def mechanism(self, design: Design) -> Mechanism:
        return cast(Mechanism, self._instantiate("mechanism", design))

    def scheme(self, design: Design) -> Scheme:
        return cast(Scheme, self._instantiate("scheme", design))

    def _instantiate(self, kind: str, design: Design) -> object:
        """Construct the design's scheme or mechanism with the design's options."""
        definition = self._entry(kind, getattr(design, kind))
        return definition(**check_options(design.options, parameters_of(definition)))
