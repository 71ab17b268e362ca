"""Data-generating mechanisms, for a study that has no family or scheme."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar, dataclass_transform, overload

import numpy as np

from estimators.basics.arrays import Real
from estimators.basics.errors import InputError
from estimators.basics.registry import Registry
from estimators.contract.supervision import (
    reproducibly,
    routing_warnings,
    seeded_globals,
    with_warnings,
)
from estimators.families import Family
from estimators.families.ranges import REAL, Range
from estimators.families.targets import PLAIN, Link


class Mechanism(ABC):
    """The base class of a data-generating mechanism, for data of any kind.

    Subclass it, declare its factors as annotated fields, define `draw` and `truth`, and register it
    with `mechanism`. A study names it in the factor "mechanism". A field that has a default can be
    left out of the study.

    Examples
    --------
    >>> import censim
    >>> @censim.mechanism
    ... class Poisson(censim.Mechanism):
    ...     n: int
    ...     rate: float = 2.0
    ...     def draw(self, rng):
    ...         return rng.poisson(self.rate, self.n)
    ...     def truth(self):
    ...         return {"rate": self.rate}
    >>> Poisson(n=10)
    Poisson(n=10, rate=2.0)

    An estimator of such data names the mechanism:

    >>> @censim.estimator(data="poisson")
    ... def average(counts):
    ...     return {"rate": counts.mean()}
    """

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Any:
        """Draw the data of one replicate.

        Parameters
        ----------
        rng : numpy.random.Generator
            The generator from which all randomness must come.

        Returns
        -------
        object
            Anything that the estimators take, such as an array, a dict or a DataFrame.

        Examples
        --------
        >>> import numpy as np
        >>> import censim
        >>> class Tosses(censim.Mechanism):
        ...     def draw(self, rng):
        ...         return rng.random(20) < 0.5
        ...     def truth(self):
        ...         return {"share": 0.5}
        >>> Tosses().draw(np.random.default_rng(1)).shape
        (20,)
        """

    @abstractmethod
    def truth(self) -> Mapping[str, float]:
        """Return the true value of each target.

        Returns
        -------
        mapping of str to float
            The true values, under the names that the estimators use.

        Examples
        --------
        >>> import censim
        >>> @censim.mechanism
        ... class Uniform(censim.Mechanism):
        ...     top: float
        ...     def draw(self, rng):
        ...         return rng.uniform(0, self.top, 20)
        ...     def truth(self):
        ...         return {"top": self.top, "mean": self.top / 2}
        >>> Uniform(top=3.0).truth()
        {'top': 3.0, 'mean': 1.5}
        """

    def _draw_each(
        self, rng: Callable[[int], np.random.Generator], replicates: range
    ) -> list[tuple[Any, Sequence[str]]]:
        """Draw some replicates of a study, each with its warnings. `rng` makes their generators."""
        code = type(self)

        def drawn(replicate: int) -> tuple[Any, Sequence[str]]:
            heard: list[str] = []
            return with_warnings(partial(self.draw, rng(replicate)), heard), heard

        def seeded(replicate: int) -> tuple[Any, Sequence[str]]:
            with seeded_globals(code, rng(replicate)):
                return drawn(replicate)

        with routing_warnings:
            return reproducibly(
                code, lambda: list(map(drawn, replicates)), lambda: list(map(seeded, replicates))
            )


MECHANISMS: Registry[type[Mechanism]] = Registry("mechanism")

Definition = TypeVar("Definition", bound=type[Mechanism])


def registered(registry: Registry[Any], base: type, definition: Any, name: str | None) -> Any:
    """Make a subclass of `base` a frozen dataclass, and add it to the registry.

    If `definition` is None, return a decorator that does so.
    """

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
    """Register a subclass of `Mechanism`, so that a study can name it.

    Use it as ``@mechanism`` or as ``@mechanism(name=...)``.

    Parameters
    ----------
    definition : type
        The subclass. Its annotated fields are its factors.
    name : str, optional
        Its name in a study. The default is the name of the class in lower case.

    Returns
    -------
    type
        The class, made a frozen dataclass with keyword-only fields. Without `definition`, the
        result is a decorator.

    Raises
    ------
    InputError
        If the class is not a subclass of `Mechanism`.

    Examples
    --------
    >>> import censim
    >>> @censim.mechanism(name="two_arms")
    ... class Trial(censim.Mechanism):
    ...     n: int
    ...     effect: float = 0.0
    ...     def draw(self, rng):
    ...         return rng.normal([0, self.effect], 1, size=(self.n, 2))
    ...     def truth(self):
    ...         return {"effect": self.effect}
    >>> Trial(n=50, effect=0.3).truth()
    {'effect': 0.3}
    """
    return registered(MECHANISMS, Mechanism, definition, name)


class NoFamily(Family):
    """The stand-in family of a study that has none. Any name is a target, on the whole line."""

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


class Unspecified(Family):
    """The stand-in family of a fit that assumes none. It knows only whether x can be negative."""

    name, parameters = "no family", ()

    def __init__(self, *, positive: bool) -> None:
        self.support = (0 if positive else -np.inf, np.inf)

    def canonical(self, values: Mapping[str, Real]) -> None:
        return None


_ANY_POSITIVE, _ANY_REAL = Unspecified(positive=True), Unspecified(positive=False)


def unspecified(*, positive: bool) -> Unspecified:
    return _ANY_POSITIVE if positive else _ANY_REAL
