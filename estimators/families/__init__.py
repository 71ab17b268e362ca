"""The registry of families, with the built-in ones and the decorator that adds a user's own."""

from collections.abc import Callable
from typing import TypeVar, overload

from estimators.basics.errors import InputError
from estimators.basics.registry import Registry
from estimators.families import exponentials, from_scipy, weibulls
from estimators.families.base import Distribution, Family
from estimators.families.checks import check_declaration
from estimators.families.location_scale import LocationScale, ShapeScale, Weibull
from estimators.families.pareto import Pareto
from estimators.families.standard import LargestExtreme, Logistic, Normal, SmallestExtreme, Standard
from estimators.families.targets import quantile_level, target

__all__ = [
    "FAMILIES",
    "Distribution",
    "Family",
    "LocationScale",
    "Pareto",
    "Standard",
    "Weibull",
    "family",
    "quantile_level",
    "target",
]

FAMILIES: Registry[Family] = Registry("family", from_scipy.find)

Definition = TypeVar("Definition", bound=type[Family] | type[Standard])


@overload
def family(definition: Definition, /) -> Definition: ...
@overload
def family(*, name: str | None = None, log: bool = False) -> Callable[[Definition], Definition]: ...
def family(
    definition: Definition | None = None, /, *, name: str | None = None, log: bool = False
) -> Definition | Callable[[Definition], Definition]:
    """Register a family of distributions, so that a study or `fit` can name it.

    Use it as ``@family`` or as ``@family(...)``.

    Parameters
    ----------
    definition : type
        A subclass of `Family`, or of `Standard` for a location-scale family.
    name : str, optional
        The name of the family. The default is the name of the class in lower case.
    log : bool, default False
        For a subclass of `Standard`, whether the family is location-scale in ln x and not in x.

    Returns
    -------
    type
        The class, unchanged. Without `definition`, the result is a decorator.

    Raises
    ------
    InputError
        If the class is of neither kind, its declaration is invalid, or the name is reserved.

    Examples
    --------
    >>> import censim
    >>> @censim.family(name="power")
    ... class PowerFunction(censim.Family):
    ...     parameters = {"a": "positive"}
    ...     support = (0, 1)
    ...     def pdf(self, x, a):
    ...         return a * x ** (a - 1)
    ...     def cdf(self, x, a):
    ...         return x**a
    >>> print(round(censim.fit([0.5, 0.7, 0.8, 0.9], "power")["a"], 2))
    2.9
    """

    def register(cls: Definition) -> Definition:
        made = cls()
        if not isinstance(made, Family | Standard):
            raise InputError(f"@family needs a subclass of Family or Standard, not {cls.__name__}")
        entry = LocationScale(made, log=log) if isinstance(made, Standard) else made
        _add(name or cls.__name__, entry, cls)
        return cls

    return register if definition is None else register(definition)


def _add(name: str, entry: Family, code: object) -> None:
    """Name, check and register a family. `code` is the class that defines it."""
    entry.name = name.casefold()
    check_declaration(entry)
    FAMILIES.add(name, entry, code)


family(Normal)
family(Logistic)
family(name="sev")(SmallestExtreme)
family(name="lev")(LargestExtreme)
family(name="lognormal", log=True)(Normal)
family(name="loglogistic", log=True)(Logistic)
_add("weibull", Weibull(SmallestExtreme(), log=True), Weibull)
family(Pareto)
family(exponentials.Exponential)
family(exponentials.Gamma)
_add("frechet", ShapeScale(LargestExtreme(), log=True), ShapeScale)
family(exponentials.Gompertz)
family(name="gompertz_free")(exponentials.GompertzFree)
family(name="gen_exponential")(exponentials.GeneralisedExponential)
family(weibulls.Weibull3)
family(name="exp_weibull")(weibulls.ExponentiatedWeibull)
family(weibulls.Burr)
family(name="gen_gamma")(weibulls.GeneralisedGamma)
