"""A user's own way of making data, for a study with no family or scheme."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar, dataclass_transform, overload

import numpy as np

from estimators.basics.arrays import Real
from estimators.basics.errors import InputError
from estimators.basics.registry import Registry
from estimators.families import Family
from estimators.families.ranges import REAL, Range
from estimators.families.targets import PLAIN, Link


class Mechanism(ABC):
    """Subclass this, declare its factors as annotated fields, and define `draw` and `truth`."""

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Any:
        """One replicate, as any object. All its randomness must come from `rng`."""

    @abstractmethod
    def truth(self) -> Mapping[str, float]:
        """The targets, with their true values."""


MECHANISMS: Registry[type[Mechanism]] = Registry("mechanism")

Definition = TypeVar("Definition", bound=type[Mechanism])


def registered(registry: Registry[Any], base: type, definition: Any, name: str | None) -> Any:
    """What a decorator returns that makes a subclass of `base` a dataclass, and registers it."""

    def register(cls: Any) -> Any:
        if not (isinstance(cls, type) and issubclass(cls, base)):
            raise InputError(
                f"@{registry.what} needs a subclass of {base.__name__}, not {cls.__name__}"
            )
        made: Any = dataclass(frozen=True, kw_only=True)(cls)
        registry.add(name or cls.__name__, made, made)
        return made

    return register if definition is None else register(definition)


@overload
def mechanism(definition: Definition, /) -> Definition: ...
@overload
def mechanism(*, name: str) -> Callable[[Definition], Definition]: ...
@dataclass_transform(frozen_default=True, kw_only_default=True)
def mechanism(definition: Any = None, /, *, name: str | None = None) -> Any:
    """Register a subclass of `Mechanism`, under the class's name unless one is given."""
    return registered(MECHANISMS, Mechanism, definition, name)


class NoFamily(Family):
    """Stands in where there is none: each target is whatever an estimator says of it."""

    name, parameters = "", ()

    def canonical(self, values: Mapping[str, Real]) -> None:
        return None

    def target_name(self, name: str) -> str:
        return name

    def range_of(self, name: str) -> Range:
        return REAL

    def link_of(self, name: str) -> Link:
        return PLAIN


NO_FAMILY = NoFamily()
