"""Targets: the quantities, other than parameters, that a study estimates.

The built-in ones mean the same in every family. Most have a number in their name, as the quantile
"q0.1" and the survival probability "sf100" do. A user adds others with `target`.
"""

import math
import re
from collections.abc import Callable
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

    def mean_below(self, p: Real, bound: Real = ...) -> Real: ...

    def unless_cured(self, value: Real, p: Real = ...) -> Real: ...

    def __getitem__(self, target: str) -> Real: ...


class Link(NamedTuple):
    """A scale on which a target's estimates are nearer to normal, and can take any value."""

    forward: Callable[[Real], Real]
    back: Callable[[Real], Real]
    slope: Callable[[Real], Real]  # The absolute value of the derivative of `forward`.


PLAIN = Link(np.positive, np.positive, np.ones_like)
LOG = Link(np.log, np.exp, np.reciprocal)
# Both are ln(−ln S), with the sign that makes them rise.
_SF_LINK = Link(
    lambda s: -np.log(-np.log(s)), lambda y: np.exp(-np.exp(-y)), lambda s: -1 / (s * np.log(s))
)
_CDF_LINK = Link(
    lambda f: np.log(-np.log1p(-f)),
    lambda y: -np.expm1(-np.exp(y)),
    lambda f: -1 / ((1 - f) * np.log1p(-f)),
)


@dataclass(frozen=True)
class Target:
    """The definition of a target: how to compute it, its range, and its link."""

    value: Callable[..., Real]  # It takes a distribution, and the number if the name ends in one.
    limits: Range | None = None  # The range of the target. None means that of the support.
    number: Range | None = None  # The range of the number in its name, if it has one.
    link: Link | None = None  # None means the logarithm if it is positive, and else the identity.
    # The target on the link's scale, for where going through its value would lose digits.
    linked: Callable[..., Real] | None = None


def _log_cumulative_hazard(distribution: Member, x: float) -> Real:
    """Return the logarithm of the cumulative hazard, ln(−ln S(x))."""
    return np.log(-distribution.log_sf(x))


def _restricted_mean(distribution: Member, x: float) -> Real:
    """Return E[min(X, x)] = E[X·1(X ≤ x)] + x·S(x)."""
    log_sf = distribution.log_sf(x)
    return np.minimum(distribution.mean_below(-np.expm1(log_sf), x) + x * np.exp(log_sf), x)


def _tail_mean(distribution: Member, p: float) -> Real:
    """Return the mean above the p quantile.

    It is found from the part below, since probabilities just under 1 cannot be told apart.
    """
    return distribution.unless_cured((distribution["mean"] - distribution.mean_below(p)) / (1 - p))


BUILT_IN = {
    "mean": Target(lambda each: each.unless_cured(each.family.mean(*each.parameters))),
    "sd": Target(
        lambda each: each.unless_cured(each.family.standard_deviation(*each.parameters)), POSITIVE
    ),
    "q": Target(
        lambda each, p: each.unless_cured(each.family.quantile(p, *each.parameters), p), number=UNIT
    ),
    "sf": Target(
        lambda each, x: np.exp(each.log_sf(x)),
        limits=UNIT,
        number=REAL,
        link=_SF_LINK,
        linked=lambda each, x: -_log_cumulative_hazard(each, x),
    ),
    "cdf": Target(
        lambda each, x: -np.expm1(each.log_sf(x)),
        limits=UNIT,
        number=REAL,
        link=_CDF_LINK,
        linked=_log_cumulative_hazard,
    ),
    "hazard": Target(
        lambda each, x: np.exp(each.log_pdf(x) - each.log_sf(x)), limits=POSITIVE, number=REAL
    ),
    "rmst": Target(_restricted_mean, number=REAL),
    "tvar": Target(_tail_mean, number=UNIT),
}
COEFFICIENT = "beta_"  # The name of a coefficient is this, followed by that of its covariate.
EXAMPLES = ("mean", "sd", "q0.1", "q0.5", "sf100", "cdf100", "hazard100", "rmst100", "tvar0.99")

TARGETS: Registry[Target] = Registry("target")  # This holds only the user's own targets.


class Named(NamedTuple):
    """A target with its number, as in "sf100"."""

    kind: str
    definition: Target
    numbers: tuple[float, ...]

    def __str__(self) -> str:
        return self.kind + "".join(
            repr(x + 0.0).removesuffix(".0").replace("+", "") for x in self.numbers
        )


def parse(name: str) -> Named | None:
    """Return the user's or the built-in target of this name, or None if there is none."""
    folded = name.strip().casefold()
    if own := TARGETS.own.get(folded):
        return Named(folded, own, ())
    return built_in("q0.5" if folded == "median" else folded)


def built_in(name: str) -> Named | None:
    """Parse a lower-case name such as "sf100". Return None unless it is a valid built-in target."""
    match = re.fullmatch(r"([a-z]+)([-+.\d].*)?", name)
    if not match or (found := BUILT_IN.get(match[1])) is None:
        return None
    if found.number is None:
        return None if match[2] else Named(match[1], found, ())
    try:
        number = float(match[2] or math.nan)
    except ValueError:
        return None
    return Named(match[1], found, (number,)) if found.number.holds(number) else None


def quantile_level(name: str) -> float | None:
    """Return 0.1 for the target "q0.1", and None for a target that is not a quantile."""
    found = built_in(name.casefold())
    return found.numbers[0] if found and found.kind == "q" else None


def check_target_name(name: str) -> None:
    """Refuse a name that a user's target cannot have."""
    if built_in(name) or name in ("set", "band"):
        raise InputError(f"the target '{name}' is built in: give yours another name")


@overload
def target(function: Function, /) -> Function: ...
@overload
def target(name: str | None = None, *, range: str = "real") -> Callable[[Function], Function]: ...
def target(name: Any = None, *, range: str = "real") -> Any:
    """Register a function of a distribution as a target, so that it can be estimated.

    Use it as ``@target`` or as ``@target(...)``. The function takes a distribution, which gives any
    other target by name, as in ``distribution["sd"]``, and has the methods `quantile`, `log_pdf`
    and `log_sf`. Their values can be arrays with an entry for each sample of a batch.

    Parameters
    ----------
    name : str, optional
        The name of the target. The default is the name of the function.
    range : {"real", "positive", "unit"}, default "real"
        The values that the target can take. This sets the scale and the ends of its intervals.

    Returns
    -------
    callable
        The function, unchanged. With arguments, the result is a decorator.

    Raises
    ------
    InputError
        If the name is that of a built-in target, or the range is not known.

    Examples
    --------
    >>> import censim
    >>> @censim.target(range="positive")
    ... def cv(distribution):
    ...     return distribution["sd"] / distribution["mean"]
    >>> fit = censim.fit([3, 5, 8, 12, 20], "weibull")
    >>> print(round(fit["cv"], 2), round(fit.standard_error("cv"), 2))
    0.61 0.19
    """

    def register(function: Function) -> Function:
        label = (name if isinstance(name, str) else function.__name__).casefold()
        check_target_name(label)
        limits = NAMED[choose(range, NAMED, f"for the target '{label}', the range")]
        TARGETS.add(label, Target(function, limits), function)
        return function

    return register(name) if callable(name) else register
