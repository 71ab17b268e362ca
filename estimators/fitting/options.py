"""The search options that all the optimising methods share: `fixed`, `at_limit` and `start`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from estimators.basics.errors import InputError
from estimators.families import Distribution, Family
from estimators.families.base import Parameters
from estimators.families.fitted import Fitted

AtLimit = Literal["fail", "use"]
Start = Literal["data", "truth"]


@dataclass(frozen=True)
class SearchOptions:
    """Which parameters are fixed, where the search starts, and whether a limit is an estimate."""

    held: tuple[tuple[str, float], ...] = ()  # The fixed parameters, as (name, value) pairs.
    uses_limits: bool = False  # Whether an optimum at a limit is used, or counts as a failure.
    # The one point to search from. With None, starts are chosen from the data.
    start: Parameters | None = None
    # For a resample, this is the fit that it was drawn from, which is the best first start.
    drawn_from: Parameters | None = None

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
        """Build the options from a method's arguments. `truth` is None outside a simulation."""
        true_values = None
        if start == "truth":
            if truth is None:
                raise InputError("start: 'truth' exists only in a simulation")
            true_values = truth.parameters_in(family)
        is_resample = isinstance(truth, Fitted) and truth.family is family
        return cls(
            held=tuple((fixed or {}).items()),
            uses_limits=at_limit == "use",
            start=true_values,
            drawn_from=truth.parameters if truth and is_resample else None,
        )

    @property
    def fixed(self) -> dict[str, float]:
        return dict(self.held)


USUAL_SEARCH = SearchOptions()
