"""The families, by name."""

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
    """Register a subclass of `Family`, or of `Standard` for a location-scale family.

    The name defaults to the class's. With `log`, the family is location-scale in ln x.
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
family(name="gen_exponential")(exponentials.GeneralisedExponential)
family(weibulls.Weibull3)
family(name="exp_weibull")(weibulls.ExponentiatedWeibull)
family(weibulls.Burr)
family(name="gen_gamma")(weibulls.GeneralisedGamma)
