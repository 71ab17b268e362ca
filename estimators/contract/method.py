"""The contract that every estimator and confidence region follows, built in or not."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar, get_args, overload

from estimators.basics.errors import InputError, choose
from estimators.basics.options import parameters_of
from estimators.basics.registry import Registry
from estimators.families import FAMILIES, Family, LocationScale
from estimators.samples.batches import KIND_IN_WORDS, Kind, is_case_of

Function = TypeVar("Function", bound=Callable[..., Any])
Families = type[Family] | tuple[type[Family] | str, ...] | str
Calibrate = Callable[[Any, int, int, float], float]  # (family, n, failures, level) → critical

SUPPLIED = ("family", "truth", "rng")


@dataclass(frozen=True)
class Method:
    name: str
    function: Callable[..., Any]
    batched: bool
    data: Kind
    families: tuple[type[Family] | str, ...]
    region: bool = False
    calibrate: Calibrate | None = None

    @cached_property
    def arguments(self) -> Mapping[str, inspect.Parameter]:
        return dict(list(parameters_of(self.function).items())[1:])

    @cached_property
    def options(self) -> Mapping[str, inspect.Parameter]:
        return {name: each for name, each in self.arguments.items() if name not in SUPPLIED}

    @property
    def needs_truth(self) -> bool:
        truth = self.arguments.get("truth")
        return truth is not None and truth.default is truth.empty

    @property
    def summary(self) -> str:
        return (inspect.getdoc(self.function) or "").partition("\n")[0]

    def supports(self, family: Family) -> bool:
        return any(
            family.name == each.casefold() if isinstance(each, str) else isinstance(family, each)
            for each in self.families
        )

    def objection(self, family: Family, *kinds: Kind) -> str | None:
        """Why the method does not apply to data that are of all these kinds. None if it does."""
        if not self.supports(family):
            supported = ", ".join(name for name in FAMILIES if self.supports(FAMILIES[name]))
            return f"{self.name} does not fit the {family.name} family, only {supported}"
        if not any(is_case_of(kind, self.data) for kind in kinds):
            return f"{self.name} needs {KIND_IN_WORDS[self.data]}"
        return None

    def call(self, samples: Any, options: Mapping[str, Any], **supplied: Any) -> Any:
        wanted = {name: value for name, value in supplied.items() if name in self.arguments}
        return self.function(samples, **wanted, **options)


METHODS: Registry[Method] = Registry("method")


@overload
def estimator(function: Function, /) -> Function: ...
@overload
def estimator(
    name: str | None = None,
    *,
    batched: bool = False,
    data: Kind = "right_censored",
    families: Families = Family,
) -> Callable[[Function], Function]: ...
def estimator(
    name: Any = None,
    *,
    batched: bool = False,
    data: Kind = "right_censored",
    families: Families = Family,
) -> Any:
    """Register a function as an estimator, under its own name unless one is given.

    The function takes a sample, or with `batched` a batch with one sample a row. Its other
    parameters are options, checked against their annotations, except for three that it can ask
    for by name: `family`, the family to assume; `truth`, the true distribution; and `rng`, a
    NumPy generator of the replicate's own (a list of them for a batch).

    It returns a mapping from targets to estimates, such as {"mu": ..., "sigma": ...}, or an
    `Estimate` to add standard errors and failures, or a `Failure`. A row's result must depend
    on that row alone.

    `data` is the widest kind of data that it handles, and `families` names those it can assume.
    """

    def register(function: Function) -> Function:
        if not parameters_of(function):
            raise InputError(f"the estimator {function.__name__} must take a sample")
        kind: Any = choose(data, get_args(Kind), "the kind of data")
        supported = tuple(families) if isinstance(families, tuple | list) else (families,)
        label = (name if isinstance(name, str) else function.__name__).casefold()
        METHODS.add(label, Method(label, function, batched, kind, supported), function)
        return function

    return register(name) if callable(name) else register


def region(*, data: Kind, calibrate: Calibrate | None = None) -> Callable[[Function], Function]:
    """Register a batched function that returns a `Region`.

    `calibrate` simulates its `critical` option, so that a run can do that once for all workers.
    """

    def register(function: Function) -> Function:
        name = function.__name__
        METHODS.add(
            name, Method(name, function, True, data, (LocationScale,), True, calibrate), function
        )
        return function

    return register
