"""The section `define` of a study or a plug-in: its families and targets, by name."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from estimators.basics.errors import InputError, choose
from estimators.families import FAMILIES
from estimators.families.formula_family import FamilyDefinition, FormulaFamily
from estimators.families.formula_target import TargetFormula, formulas_behind
from estimators.families.targets import TARGETS, Target


def definition_of(entry: object) -> FamilyDefinition | TargetFormula | None:
    """Return the formulas behind an entry of a registry, or None if it is defined by code."""
    if isinstance(entry, FormulaFamily):
        return entry.definition
    if isinstance(entry, Target) and isinstance(entry.value, TargetFormula):
        return entry.value
    return None


@dataclass(frozen=True)
class Defined:
    """Families and targets that are defined by formulas."""

    families: Mapping[str, FamilyDefinition] = field(default_factory=dict)
    targets: Mapping[str, TargetFormula] = field(default_factory=dict)

    @classmethod
    def read(cls, written: Any) -> "Defined":
        """Validate the section `define`."""
        parts = {
            choose(part, ("families", "targets"), "define: the key"): _named(entries, part)
            for part, entries in _named(written, "").items()
        }
        families, targets = parts.get("families", {}), parts.get("targets", {})
        for name in families:
            FAMILIES.check_name(name)
        defined = cls(
            {k: FamilyDefinition.read(k, x, f"define.families.{k}") for k, x in families.items()},
            {k: TargetFormula.read(k, x, f"define.targets.{k}") for k, x in targets.items()},
        )
        with defined.in_use({}):
            for name in targets:
                list(formulas_behind(name))  # This refuses a target that is defined by itself.
        return defined

    @classmethod
    def stored(cls, written: Mapping[str, Any]) -> "Defined":
        """Read what `written` gave. A process reads each definition, and compiles it, only once."""
        return _read_once(json.dumps(written))

    @classmethod
    def visible(cls) -> "Defined":
        """Return the definitions in the registries: those of plug-ins, and of the study in hand."""
        families, targets = (
            {name: found for name, x in registry.own.items() if (found := definition_of(x))}
            for registry in (FAMILIES, TARGETS)
        )
        return cls(families, targets)  # type: ignore[arg-type]

    @property
    def written(self) -> dict[str, Any]:
        """The definitions as plain data that `read` takes."""
        parts = {"families": self.families, "targets": self.targets}
        return {
            part: {name: each.written for name, each in entries.items()}  # type: ignore[attr-defined]
            for part, entries in parts.items()
            if entries
        }

    def entries(self, constants: Mapping[str, float]) -> dict[tuple[str, str], Any]:
        """Return each family and target under its kind and name, with these constants."""
        return {
            **{("family", name): x.given(constants) for name, x in self.families.items()},
            **{("target", name): x.given(constants) for name, x in self.targets.items()},
        }

    @contextmanager
    def in_use(self, constants: Mapping[str, float]) -> Iterator[None]:
        """Let the registries find these definitions, with these constants, within the context."""
        families = {name: each.given(constants) for name, each in self.families.items()}
        targets = {name: each.given(constants) for name, each in self.targets.items()}
        with (
            FAMILIES.using({**FAMILIES.own, **families}),
            TARGETS.using({**TARGETS.own, **targets}),
        ):
            yield

    def register(self) -> None:
        """Add the definitions to the registries for good, as a plug-in's decorators do."""
        for (kind, name), entry in self.entries({}).items():
            (FAMILIES if kind == "family" else TARGETS).add_own(name, entry, definition_of(entry))


@cache
def _read_once(text: str) -> Defined:
    return Defined.read(json.loads(text))


def _named(written: Any, part: str) -> dict[str, Any]:
    """Return a mapping's entries under their names in lower case, without the null ones."""
    key = f"define.{part}".rstrip(".")
    if not isinstance(written, Mapping | None):
        raise InputError(
            f"{key}: {written!r:.60} must be a mapping, of lines such as 'name: value'"
        )
    entries = {str(name).casefold(): value for name, value in (written or {}).items()}
    for name in (name for name in entries if not name.isidentifier() or name == "all"):
        raise InputError(
            f"{key}: '{name}' cannot be a name, which is one word. In YAML's {{...}}, a formula "
            "with a comma needs quotes"
        )
    return {name: value for name, value in entries.items() if value is not None}
