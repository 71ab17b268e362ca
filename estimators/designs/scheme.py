"""Observation schemes: what an analyst gets to see of a sample."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, TypeVar, dataclass_transform, overload

import numpy as np

from estimators.basics.arrays import Array
from estimators.basics.registry import Registry
from estimators.contract.mechanism import registered
from estimators.designs.source import Source
from estimators.families import Distribution
from estimators.samples.batches import Kind, RightCensored, Samples
from estimators.samples.plans import Plan

LARGEST_SAMPLE = 1_000_000  # units


class Scheme(ABC):
    """Subclass this, declare the scheme's factors as annotated fields, and define `observe`."""

    data: ClassVar[Kind] = "right_censored"  # the kind of data that `observe` returns
    # Whether it keeps each unit in its column, or reorders them only through `source`.
    takes_covariates: ClassVar[bool] = False

    @abstractmethod
    def observe(self, source: Source) -> Samples:
        """Draw a batch from `source`, and return what is seen of it."""

    def check(self, population: Distribution, n: int) -> None:  # noqa: B027
        """Raise InputError for a design that cannot work."""

    def censoring_plan(self, n: int) -> Plan | None:
        """Return the plan, if units leave only at failures and the test ends at a fixed one."""
        return None

    def kinds(self, n: int) -> tuple[Kind, ...]:
        """What the data are at these levels, which decides the methods that can take them."""
        if (plan := self.censoring_plan(n)) is None or not plan.is_type2:
            return (self.data,)
        return ("complete" if plan.failures == plan.n else "type2",)

    def censored_share(self, samples: Samples) -> Array:
        """Of each sample. NaN where that has no meaning."""
        if isinstance(samples, RightCensored):
            return np.asarray((samples.n - samples.failure_counts()) / samples.n)
        return np.full(len(samples), np.nan)

    @classmethod
    def from_written(cls, levels: Mapping[str, Any]) -> dict[str, Any]:
        """A scenario's levels, with any shorthand of the scheme's spelt out."""
        return dict(levels)

    def as_written(self) -> dict[str, Any]:
        """The levels that tables show in such a shorthand."""
        return {}

    def locate(self, population: Distribution) -> Distribution | None:
        """The population with its location solved, if the scheme's factors determine it."""
        return None

    def footprint(self, n: int) -> int:
        """How many numbers a fit of one sample works on. It sets the block size."""
        return n


SCHEMES: Registry[type[Scheme]] = Registry("scheme")

Definition = TypeVar("Definition", bound=type[Scheme])


@overload
def scheme(definition: Definition, /) -> Definition: ...
@overload
def scheme(*, name: str) -> Callable[[Definition], Definition]: ...
@dataclass_transform(frozen_default=True, kw_only_default=True)
def scheme(definition: Any = None, /, *, name: str | None = None) -> Any:
    """Register a subclass of `Scheme`, under the class's name unless one is given."""
    return registered(SCHEMES, Scheme, definition, name)
