"""This module looks up the methods, families, schemes and mechanisms that a study names."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, cast

from estimators.basics.options import check_options, parameters_of
from estimators.basics.registry import Registry
from estimators.contract.mechanism import MECHANISMS, NO_FAMILY, Mechanism
from estimators.contract.method import METHODS, Method
from estimators.designs.scheme import SCHEMES, Scheme
from estimators.families import FAMILIES, Distribution, Family
from estimators.families.defined import Defined
from estimators.families.regression import regression
from estimators.families.targets import TARGETS
from pipeline.model.study import Design, Scenario, Study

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
    defined: Defined = field(default_factory=Defined)  # what the study defines by formulas
    constants: Mapping[str, float] = field(default_factory=dict)  # the values that those use

    def within(self, study: Study, scenario: Scenario) -> "Definitions":
        """Add the study's formulas, with the values that a scenario gives their constants."""
        return replace(self, defined=Defined.stored(study.defined), constants=scenario.constants)

    def _entry(self, kind: str, name: str) -> Any:
        if kind == "family" and name in self.defined.families:
            return self.defined.families[name].given(self.constants)
        if self.own is None:
            return REGISTRIES[kind][name]
        return self.own.get((kind, name)) or REGISTRIES[kind].built_in(name)

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Make this run's families and targets the visible ones, within the context."""
        with ExitStack() as stack:
            if self.own is not None:
                families, targets = (
                    {name: x for (kind, name), x in self.own.items() if kind == wanted and x}
                    for wanted in ("family", "target")
                )
                # A plug-in can also fit a family of its file that the study does not name.
                stack.enter_context(FAMILIES.using({**FAMILIES.own, **families}))
                stack.enter_context(TARGETS.using(targets))
            stack.enter_context(self.defined.in_use(self.constants))
            yield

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
