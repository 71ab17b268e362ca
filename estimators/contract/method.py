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
from estimators.contract.mechanism import MECHANISMS, Unspecified
from estimators.families import FAMILIES, Family, LocationScale
from estimators.families.regression import Effect, Regression, regression, without_covariates
from estimators.samples.kinds import KIND_IN_WORDS, Kind, is_case_of
from estimators.samples.plans import Plan

Function = TypeVar("Function", bound=Callable[..., Any])
Families = type[Family] | tuple[type[Family] | str, ...] | str
Calibrate = Callable[[Any, Plan, float], float]  # (family, plan, level) → critical value

Fixed = Mapping[str, float] | None  # Parameters that are held at known values, in any form.

Check = Callable[[Family, Mapping[str, Any], tuple[Kind, ...]], object]  # (family, options, data)

# What a method can declare that it does. The docstring of `estimator` explains each.
Ability = Literal[
    "standard_errors",
    "profile",
    "posterior",
    "equivariant",
    "targets",
    "fixed",
    "start",
    "nonparametric",
]

SUPPLIED = ("family", "truth", "rng")  # censim passes these arguments, so they are not options.


@dataclass(frozen=True)
class Method:
    """A registered estimator or confidence region: its function, and what it has declared."""

    name: str
    function: Callable[..., Any]
    batched: bool
    data: tuple[Kind, ...]  # It takes each of these kinds, and their special cases.
    families: tuple[type[Family] | str, ...]
    region: bool = False  # Whether it returns a confidence set, and not point estimates.
    calibrate: Calibrate | None = None
    covariates: bool = False  # Whether it uses the covariates.
    abilities: frozenset[Ability] | None = None  # This is None if it has declared nothing.
    check: Check | None = None

    def can(self, ability: Ability) -> bool:
        """Tell whether the method has an ability.

        A method that has declared nothing is assumed to give standard errors, and no more.
        """
        if self.abilities is None:
            return ability == "standard_errors"
        return ability in self.abilities

    @cached_property
    def arguments(self) -> Mapping[str, inspect.Parameter]:
        """The parameters of the function that follow the sample."""
        return dict(list(parameters_of(self.function).items())[1:])

    @cached_property
    def options(self) -> Mapping[str, inspect.Parameter]:
        """The arguments that a user can set, as opposed to those that censim supplies."""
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
        """The first line of the function's docstring."""
        return (inspect.getdoc(self.function) or "").partition("\n")[0]

    @property
    def is_row_by_row(self) -> bool:
        """Whether it works on one sample at a time, even if it is handed a batch, as R code is."""
        return not self.batched or getattr(self.function, "is_row_by_row", False)

    @property
    def only_regresses(self) -> bool:
        """Whether it estimates the coefficients alone, as cox does."""
        return self.families == (Regression,)

    @property
    def needs_family(self) -> bool:
        """Whether it cannot work without a family to assume."""
        if self.can("nonparametric") or self.only_regresses:
            return False
        return "family" in self.arguments or self.families != (Family,)

    def supports(self, family: Family) -> bool:
        if isinstance(family, Unspecified):
            return not self.needs_family
        return any(
            family.name == each.casefold() if isinstance(each, str) else isinstance(family, each)
            for each in self.families
        )

    def objection(self, family: Family, *kinds: Kind) -> str | None:
        """Say why the method does not apply to data that are of all these kinds, or return None."""
        if self.only_regresses and not isinstance(family, Regression):
            return f"{self.name} needs covariates"
        if isinstance(family, Regression) and self.abilities is not None and not self.covariates:
            return f"{self.name} would ignore the covariates, without by or covariates: []"
        if self.needs_family and isinstance(without_covariates(family), Unspecified):
            return f"{self.name} needs a family, such as weibull"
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
        """Return the regression model that the method fits, given the baseline family.

        A method that fits only regressions, as cox does, always has its effects on the hazard.
        """
        own = "hazard" if self.only_regresses else effect
        return regression(without_covariates(family), tuple(covariates), own)

    def call(self, samples: Any, options: Mapping[str, Any], **supplied: Any) -> Any:
        """Call the function with its options, and with the supplied values that it asks for."""
        requested = {name: value for name, value in supplied.items() if name in self.arguments}
        if not self.can("targets"):
            requested.pop("targets", None)
        return self.function(samples, **requested, **options)


def check_fixed(fixed: Mapping[str, float], family: Family, key: str) -> dict[str, float]:
    """Validate the option `fixed`, and return it with the family's spelling of each name.

    `key` says where the option was written, for error messages.
    """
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

# A name this similar to a kind of data, by difflib's measure, is taken for a misspelling of it.
_MISSPELT_KIND = 0.8
# Only these are guessed at. A mechanism's name can well resemble another, such as "late_entry".
_OFTEN_MEANT = ("complete", "type2", "right_censored", "interval", "grouped", "any")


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
    """Register a function as an estimator, so that a study or `fit` can name it.

    Use it as ``@estimator`` or as ``@estimator(...)``. The function's first parameter is a sample:
    a `RightCensored`, a `Grouped`, or whatever `data` says. Its other parameters are options, which
    are checked against their annotations. Three names are supplied instead, to a function that has
    them: `family`, the family to assume; `truth`, the true distribution; and `rng`, a NumPy
    generator for this replicate alone (a list of them for a batch).

    The function returns a mapping from targets to estimates, such as {"mu": ..., "sigma": ...}; or
    an `Estimate`, to add standard errors, intervals or p-values; or a `Curve`; or a `Fit`; or a
    `Failure`. The result for a sample must depend on that sample and on `rng` alone.

    Parameters
    ----------
    name : str, optional
        The name of the method. The default is the name of the function.
    batched : bool, default False
        Whether the function takes a batch with one sample a row, and returns an array for each
        target.
    data : str or tuple of str, default "right_censored"
        The widest kind of data that it handles: "complete", "type2", "right_censored",
        "left_censored", "late_entry" (right-censored, with entry times), "interval",
        "left_truncated", "grouped", "any" (which allows any truncation), or the name of a
        mechanism. Beyond "right_censored", read the data from ``sample.intervals()``.
    families : str, type or tuple of these, optional
        The families that it can assume. The default is all of them.
    covariates : bool, default False
        Whether it uses ``sample.covariates``. Otherwise a study with covariates warns if they leave
        its results unchanged, or refuses the estimator if `can` is given.
    can : collection of str, optional
        Its abilities. "standard_errors" means that it returns them. "profile" and "posterior" mean
        that it returns a `Fit` by mle or by bayes. "equivariant" allows pivotal intervals.
        "targets" passes the names of the targets to its parameter `targets`. "fixed" and "start"
        mean that its options of those names work as those of mle do. "nonparametric" means
        that it needs no family, so that its bootstrap resamples cases. If `can` is given, a study
        cannot ask for anything that it leaves out.
    check : callable, optional
        A function of ``(family, options, kinds)``, called before a study runs. It raises
        `InputError` for a scenario that the estimator cannot serve.

    Returns
    -------
    callable
        The function, unchanged. With arguments, the result is a decorator.

    Raises
    ------
    InputError
        If the function takes no sample, an ability is not known, or the name is reserved.

    Examples
    --------
    >>> import numpy as np
    >>> import censim
    >>> @censim.estimator(data="complete", families="normal")
    ... def median_and_mad(sample, *, constant: float = 1.4826):
    ...     mu = np.median(sample.time)
    ...     return {"mu": mu, "sigma": constant * np.median(abs(sample.time - mu))}
    >>> censim.fit([1, 2, 3, 4, 100], "normal", "median_and_mad").estimates
    {'mu': 3.0, 'sigma': 1.4826}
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
    """Return the kind of data or the mechanism that is named, and refuse a misspelt kind."""
    folded = name.casefold()
    if folded in MECHANISMS or not get_close_matches(folded, _OFTEN_MEANT, cutoff=_MISSPELT_KIND):
        return folded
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
