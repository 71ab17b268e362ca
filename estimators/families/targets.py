"""The quantities that mean the same in every family, and a user's own."""

import math
import re
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar, overload

import numpy as np

from estimators.basics.arrays import Real
from estimators.basics.errors import InputError, choose
from estimators.basics.registry import Registry
from estimators.families.ranges import NAMED, POSITIVE, REAL, UNIT, Range

Function = TypeVar("Function", bound=Callable[..., Any])


class Member(Protocol):
    """What the targets below read of a distribution."""

    def log_pdf(self, x: Real) -> Real: ...

    def log_sf(self, x: Real) -> Real: ...

    def mean_below(self, p: Real) -> Real: ...

    def __getitem__(self, target: str) -> Real: ...


class Link(NamedTuple):
    """A scale on which a target's estimates are nearer to normal, and can take any value."""

    forward: Callable[[Real], Real]
    back: Callable[[Real], Real]
    slope: Callable[[Real], Real]  # the size of the derivative of `forward`


PLAIN = Link(np.positive, np.positive, np.ones_like)
LOG = Link(np.log, np.exp, np.reciprocal)
# Both are ln(−ln S), with the sign that makes them rise.
_OF_SF = Link(
    lambda s: -np.log(-np.log(s)), lambda y: np.exp(-np.exp(-y)), lambda s: -1 / (s * np.log(s))
)
_OF_CDF = Link(
    lambda f: np.log(-np.log1p(-f)),
    lambda y: -np.expm1(-np.exp(y)),
    lambda f: -1 / ((1 - f) * np.log1p(-f)),
)


@dataclass(frozen=True)
class Target:
    value: Callable[..., Real]  # of a distribution, and of the number if the name ends in one
    limits: Range | None = None  # None for those of the support
    number: Range | None = None
    link: Link | None = None  # None for the logarithm if it is positive
    # The target on that scale, where going through its value would lose digits.
    linked: Callable[..., Real] | None = None


def _log_hazard_to(distribution: Member, x: float) -> Real:
    return np.log(-distribution.log_sf(x))


def _restricted_mean(distribution: Member, x: float) -> Real:
    log_sf = distribution.log_sf(x)
    return np.minimum(distribution.mean_below(-np.expm1(log_sf)) + x * np.exp(log_sf), x)


def _tail_mean(distribution: Member, p: float) -> Real:
    """From the mean below the quantile, since levels just under 1 cannot be told apart."""
    return (distribution["mean"] - distribution.mean_below(p)) / (1 - p)


_BUILT_IN = {
    "mean": Target(lambda each: each.family.mean(*each.parameters)),
    "sd": Target(lambda each: each.family.standard_deviation(*each.parameters), POSITIVE),
    "q": Target(lambda each, p: each.family.quantile(p, *each.parameters), number=UNIT),
    "sf": Target(
        lambda each, x: np.exp(each.log_sf(x)),
        UNIT,
        REAL,
        _OF_SF,
        lambda each, x: -_log_hazard_to(each, x),
    ),
    "cdf": Target(lambda each, x: -np.expm1(each.log_sf(x)), UNIT, REAL, _OF_CDF, _log_hazard_to),
    "hazard": Target(lambda each, x: np.exp(each.log_pdf(x) - each.log_sf(x)), POSITIVE, REAL),
    "rmst": Target(_restricted_mean, number=REAL),
    "tvar": Target(_tail_mean, number=UNIT),
}
COEFFICIENT = "beta_"  # and then the name of a covariate
EXAMPLES = ("mean", "sd", "q0.1", "q0.5", "sf100", "cdf100", "hazard100", "rmst100", "tvar0.99")

TARGETS: Registry[Target] = Registry("target")  # the user's own
# A shared worker serves several runs. While it works on one, that run's targets stand here.
TARGETS_IN_USE: ContextVar[Mapping[str, Target] | None] = ContextVar("targets", default=None)


class Named(NamedTuple):
    """A target with its number, as in "sf100"."""

    kind: str
    definition: Target
    numbers: tuple[float, ...]

    def __str__(self) -> str:
        return self.kind + "".join(
            repr(x + 0.0).removesuffix(".0").replace("+", "") for x in self.numbers
        )


def own_targets() -> Mapping[str, Target]:
    in_use = TARGETS_IN_USE.get()
    return TARGETS.own if in_use is None else in_use


def parse(name: str) -> Named | None:
    """None if no such target is known."""
    folded = name.strip().casefold()
    if folded in (own := own_targets()):
        return Named(folded, own[folded], ())
    return built_in("q0.5" if folded == "median" else folded)


def built_in(name: str) -> Named | None:
    match = re.fullmatch(r"([a-z]+)([-+.\d].*)?", name)
    if not match or (found := _BUILT_IN.get(match[1])) is None:
        return None
    if found.number is None:
        return None if match[2] else Named(match[1], found, ())
    try:
        number = float(match[2] or math.nan)
    except ValueError:
        return None
    return Named(match[1], found, (number,)) if found.number.holds(number) else None


def quantile_level(name: str) -> float | None:
    """0.1 for the target "q0.1", and None for a target that is not a quantile."""
    found = built_in(name.casefold())
    return found.numbers[0] if found and found.kind == "q" else None


@overload
def target(function: Function, /) -> Function: ...
@overload
def target(name: str | None = None, *, range: str = "real") -> Callable[[Function], Function]: ...
def target(name: Any = None, *, range: str = "real") -> Any:
    """Register a function of a distribution as a target, under its own name unless one is given.

    It reads other targets by name, as in `distribution["sd"]`, and gets an array over the batch.
    `range` is "real", "positive" or "unit". It sets the scale and the ends of its intervals.
    """

    def register(function: Function) -> Function:
        label = (name if isinstance(name, str) else function.__name__).casefold()
        if built_in(label) or label in ("set", "band"):
            raise InputError(f"the target '{label}' is built in: give yours another name")
        limits = NAMED[choose(range, NAMED, f"for the target '{label}', the range")]
        TARGETS.add(label, Target(function, limits), function)
        return function

    return register(name) if callable(name) else register
