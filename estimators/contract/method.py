"""The contract that every estimator and confidence region follows, built in or not."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from typing import Any, Literal, TypeVar, get_args, overload

from estimators.basics.errors import InputError, choose
from estimators.basics.options import parameters_of
from estimators.basics.registry import Registry, is_built_in
from estimators.contract.mechanism import MECHANISMS
from estimators.families import FAMILIES, Family, LocationScale
from estimators.families.regression import Effect, Regression, regression, without_covariates
from estimators.samples.batches import KIND_IN_WORDS, Kind, is_case_of
from estimators.samples.plans import Plan

Function = TypeVar("Function", bound=Callable[..., Any])
Families = type[Family] | tuple[type[Family] | str, ...] | str
Calibrate = Callable[[Any, Plan, float], float]  # (family, plan, level) → critical

Fixed = Mapping[str, float] | None  # parameters that are held at known values, in any form

Check = Callable[[Family, Mapping[str, Any], tuple[Kind, ...]], object]  # (family, options, data)

# What a method can declare that it does. The docstring of `estimator` explains each.
Ability = Literal[
    "standard_errors", "profile", "posterior", "equivariant", "targets", "fixed", "start"
]

SUPPLIED = ("family", "truth", "rng")


@dataclass(frozen=True)
class Method:
    name: str
    function: Callable[..., Any]
    batched: bool
    data: tuple[Kind, ...]  # it takes each of these, and their special cases
    families: tuple[type[Family] | str, ...]
    region: bool = False
    calibrate: Calibrate | None = None
    covariates: bool = False  # whether it uses them
    abilities: frozenset[Ability] | None = None  # None where it has declared nothing
    check: Check | None = None

    def can(self, ability: Ability) -> bool:
        """Tell whether it has an ability. One that declares none may yet give standard errors."""
        return ability in (("standard_errors",) if self.abilities is None else self.abilities)

    @cached_property
    def arguments(self) -> Mapping[str, inspect.Parameter]:
        return dict(list(parameters_of(self.function).items())[1:])

    @cached_property
    def options(self) -> Mapping[str, inspect.Parameter]:
        supplied = (*SUPPLIED, "targets") if self.can("targets") else SUPPLIED
        return {name: each for name, each in self.arguments.items() if name not in supplied}

    @cached_property
    def estimates_each_target(self) -> bool:
        """Whether it estimates each target by itself, and not through the parameters."""
        return self.can("targets") or self.can("posterior")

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
        if self.families == (Regression,) and not isinstance(family, Regression):
            return f"{self.name} needs covariates"
        if isinstance(family, Regression) and self.abilities is not None and not self.covariates:
            return f"{self.name} would ignore the covariates"
        if not self.supports(family):
            supported = ", ".join(name for name in FAMILIES if self.supports(FAMILIES[name]))
            return f"{self.name} does not fit the {family.name} family, only {supported}"
        if not any(is_case_of(kind, wider) for kind in kinds for wider in self.data):
            return f"{self.name} needs {self.data_in_words}"
        return None

    @property
    def data_in_words(self) -> str:
        return " or ".join(
            KIND_IN_WORDS.get(kind, f"the data of a mechanism '{kind}'") for kind in self.data
        )

    @cached_property
    def is_built_in(self) -> bool:
        return is_built_in(self.function)

    def assumed(self, family: Family, covariates: Sequence[str], effect: Effect) -> Family:
        """The family with covariates. They act on the hazard for a method of regressions alone."""
        own = "hazard" if self.families == (Regression,) else effect
        return regression(without_covariates(family), tuple(covariates), own)

    def call(self, samples: Any, options: Mapping[str, Any], **supplied: Any) -> Any:
        wanted = {name: value for name, value in supplied.items() if name in self.arguments}
        if not self.can("targets"):
            wanted.pop("targets", None)
        return self.function(samples, **wanted, **options)


def check_fixed(fixed: Mapping[str, float], family: Family, key: str) -> dict[str, float]:
    """Under the family's own spellings. `key` says where they were written."""
    names = {choose(x, family.forms, f"{key}: for {family.name}, the parameter"): x for x in fixed}
    roles = {family.role(name): name for name in names}
    for name in names.keys() - set(without_covariates(family).forms):
        raise InputError(f"{key}: {name} is a coefficient. Leave its covariate out instead")
    if len(roles) < len(fixed):
        raise InputError(f"{key}: {', '.join(fixed)} set one parameter of {family.name} twice")
    if len(roles) == len(without_covariates(family).parameters):
        raise InputError(
            f"{key}: every parameter of {family.name} is fixed, so nothing is left to estimate"
        )
    for name, written in names.items():
        if not (limits := family.range_of(name)).holds(fixed[written]):
            raise InputError(f"{key}: {name}: {fixed[written]:g} must lie within {tuple(limits)}")
    return {name: fixed[written] for name, written in names.items()}


METHODS: Registry[Method] = Registry("method")


@overload
def estimator(function: Function, /) -> Function: ...
@overload
def estimator(
    name: str | None = None,
    *,
    batched: bool = False,
    data: str | tuple[str, ...] = "right_censored",
    families: Families = Family,
    covariates: bool = False,
    can: Collection[str] | None = None,
    check: Check | None = None,
) -> Callable[[Function], Function]: ...
def estimator(
    name: Any = None,
    *,
    batched: bool = False,
    data: str | tuple[str, ...] = "right_censored",
    families: Families = Family,
    covariates: bool = False,
    can: Collection[str] | None = None,
    check: Check | None = None,
) -> Any:
    """Register a function as an estimator, under its own name unless one is given.

    The function takes a sample, or with `batched` a batch with one sample a row. Its other
    parameters are options, checked against their annotations, except for three that it can ask
    for by name: `family`, the family to assume; `truth`, the true distribution; and `rng`, a
    NumPy generator of the replicate's own (a list of them for a batch).

    It returns a mapping from targets to estimates, such as {"mu": ..., "sigma": ...}, or an
    `Estimate` to add standard errors, intervals, p-values and failures, or a `Failure`. A row's
    result must depend on that row alone.

    `data` is the widest kind of data that it handles, or a mechanism's name. `families` names those
    that it can assume. `covariates` says that it uses them, which spares it a check.

    `can` declares abilities: "standard_errors"; "profile" or "posterior", if it returns a `Fit` of
    mle or of bayes; "equivariant", for pivotal intervals; "targets", to be told them in a parameter
    of that name; "fixed" and "start", if its options of those names mean what those of mle do.
    `check(family, options, kinds)` may raise InputError before a study runs.
    """

    def register(function: Function) -> Function:
        if not parameters_of(function):
            raise InputError(f"the estimator {function.__name__} must take a sample")
        listed = data if isinstance(data, tuple | list) else (data,)
        kinds: Any = tuple(map(_kind, listed))
        supported = tuple(families) if isinstance(families, tuple | list) else (families,)
        label = (name if isinstance(name, str) else function.__name__).casefold()
        method = Method(
            label,
            function,
            batched=batched,
            data=kinds,
            families=supported,
            covariates=covariates,
            abilities=_abilities(can),
            check=check,
        )
        METHODS.add(label, method, function)
        return function

    return register(name) if callable(name) else register


def _abilities(declared: Collection[str] | None) -> frozenset[Any] | None:
    if declared is None:
        return None
    listed = [declared] if isinstance(declared, str) else declared
    return frozenset(choose(each, get_args(Ability), "the ability") for each in listed)


def _kind(name: str) -> str:
    """Any word that is not close to a kind of data is a mechanism's name."""
    if name.casefold() in MECHANISMS or not get_close_matches(
        name.casefold(), get_args(Kind), cutoff=0.8
    ):
        return name.casefold()
    return choose(name, get_args(Kind), "the kind of data")


def region(*, data: Kind, calibrate: Calibrate | None = None) -> Callable[[Function], Function]:
    """Register a batched function that returns a `Region`.

    `calibrate` simulates its `critical` option, so that a run can do that once for all workers.
    """

    def register(function: Function) -> Function:
        name = function.__name__
        method = Method(
            name,
            function,
            batched=True,
            data=(data,),
            families=(LocationScale,),
            region=True,
            calibrate=calibrate,
            abilities=frozenset(),
        )
        METHODS.add(name, method, function)
        return function

    return register
