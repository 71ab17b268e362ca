"""The options that every method that optimises takes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from estimators.basics.errors import InputError
from estimators.families import Distribution, Family
from estimators.families.base import Parameters

AtLimit = Literal["fail", "use"]
Start = Literal["data", "truth"]


@dataclass(frozen=True)
class SearchOptions:
    """What is held fixed, where the search starts, and what becomes of an optimum at a limit."""

    held: tuple[tuple[str, float], ...] = ()
    uses_limits: bool = False
    start: Parameters | None = None  # None for the best optimum, from starts that the data suggest

    @classmethod
    def of(
        cls,
        family: Family,
        truth: Distribution | None,
        *,
        fixed: Mapping[str, float] | None,
        at_limit: AtLimit,
        start: Start,
    ) -> "SearchOptions":
        """Gather the options as a method receives them."""
        true_values = None
        if start == "truth":
            if truth is None:
                raise InputError("start: 'truth' exists only in a simulation")
            true_values = truth.parameters_in(family)
        return cls(tuple((fixed or {}).items()), at_limit == "use", true_values)

    @property
    def fixed(self) -> dict[str, float]:
        return dict(self.held)


USUAL_SEARCH = SearchOptions()
