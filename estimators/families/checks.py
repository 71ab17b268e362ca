"""Check a family's declaration and formulas, so that a mistake is reported before any fit."""

import inspect
from collections.abc import Mapping
from functools import cache
from numbers import Real as Number
from typing import Any

import numpy as np

from estimators.basics.arrays import Array, Real
from estimators.basics.errors import InputError, suggest
from estimators.families.base import Family, Parameters
from estimators.families.cure import failing_share
from estimators.families.inversion import inverted
from estimators.families.ranges import NAMED
from estimators.families.units import typical_members

MOST_PARAMETERS = 6
_LEVELS = np.array([0.03, 0.11, 0.29, 0.47, 0.66, 0.83, 0.96])
_NUDGE = 1e-4  # The slope of F is taken between the quantiles at each level ± this.
_AGREEMENT = 2e-3  # This tolerance allows for a constant that is printed to four digits.
_FAR_LEVELS = np.array([1e-4, 1 - 1e-4])  # F must come close to these, to rise from 0 to 1.
_BEYOND = np.array([0.02, 0.2])  # F is also tried this much further, on the stretched support.
_LEAST_GAP = 1e-12  # Between quantiles that are relatively closer, a slope is lost to rounding.


def check_declaration(family: Family) -> None:
    """Raise InputError if the family's parameters, support or methods are wrongly declared.

    It also replaces `family.parameters` by the tuple of their names, which plug-ins expect.
    """
    if problem := problem_with_parameters(getattr(family, "parameters", None)):
        raise InputError(f"the family '{family.name}' {problem}")
    family.parameters = tuple(family.ranges)
    # Each end of the support has a range: that of the parameter it names, or a single number.
    ends = [
        family.ranges.get(x, x) if isinstance(x, str) else (x, x) for x in _pair(family.support)
    ]
    if not ends or not _is_interval((ends[0][0], ends[1][-1])):
        raise InputError(
            f"the family '{family.name}' has support = {family.support!r}. "
            "Give (low, high), each a number or the name of a parameter"
        )
    for plain, logarithm in (("pdf", "log_pdf"), ("cdf", "log_sf")):
        if not family.defines(plain) and not family.defines(logarithm):
            raise InputError(f"the family '{family.name}' needs a method {plain} or {logarithm}")
    for function in ("pdf", "log_pdf", "cdf", "log_sf", "quantile"):
        _check_arguments(family, function)


def problem_with_parameters(given: Any) -> str | None:
    """Say what is wrong with a declaration of parameters, or return None."""
    if not isinstance(given, Mapping | tuple | list) or not all(isinstance(x, str) for x in given):
        return 'needs parameters, such as {"a": "positive", "b": "real"} or ("a", "b")'
    if not 1 <= len(given) <= MOST_PARAMETERS:
        return f"has {len(given)} parameters, and can have 1 to {MOST_PARAMETERS}"
    if len({name.casefold() for name in given}) < len(given):
        return f"has two parameters of one name: {', '.join(given)}"
    for name, each in given.items() if isinstance(given, Mapping) else ():
        if not (each in NAMED if isinstance(each, str) else _is_interval(each)):
            return f"gives {name} the range {each!r}. {suggest(each, NAMED)} Or give (low, high)"
    return None


def _pair(value: Any) -> tuple[Any, ...]:
    """Return a list or tuple of two items as a tuple, and anything else as ()."""
    return tuple(value) if isinstance(value, tuple | list) and len(value) == 2 else ()


def _is_interval(value: Any) -> bool:
    ends = _pair(value)
    return bool(ends) and all(isinstance(end, Number) for end in ends) and ends[0] < ends[1]


def _check_arguments(family: Family, function: str) -> None:
    """Raise InputError unless the method takes x or p, and then the parameters in order."""
    signature, names = inspect.signature(getattr(family, function)), family.parameters
    taken = tuple(signature.parameters)[1:]
    try:
        signature.bind(0, *names)
        # The order can be checked only if the arguments are named after the parameters.
        in_order = taken == names or sorted(taken) != sorted(names)
    except TypeError:
        in_order = False
    if not in_order:
        raise InputError(
            f"the family '{family.name}' has {function}{signature}, which must take "
            f"{'p' if function == 'quantile' else 'x'} and then {', '.join(names)}, in that order"
        )


@cache
def check_formulas(family: Family, truth: Parameters | None = None) -> None:
    """Raise InputError if the density, cdf and quantile function of a user's family disagree.

    They are tried at `truth` if it is given, and otherwise at typical members. A family can have
    constraints that its ranges do not state, so only one of those members has to be a distribution.
    """
    if family.is_built_in:
        return
    members = typical_members(family) if truth is None else tuple(np.array([x]) for x in truth)
    try:
        with np.errstate(all="ignore"):
            problem = _problem_with_formulas(family, tuple(x[:, None] for x in members))
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        problem = f"raises {type(error).__name__}: {error}. Its functions must work on arrays"
    if problem:
        raise InputError(f"the family '{family.name}' {problem}")


def _goes_past_one(family: Family, far: Array, members: Parameters) -> Array:
    """Tell where the density carries on past the `far` point, where F has all but reached 1."""
    support = family.support_at(members)
    t = support.to_line(far) + _BEYOND
    log_mass = family.log_pdf(support.from_line(t), *members) + support.log_slope(t)
    is_spent = ~(family.log_sf(support.from_line(t), *members) > -np.inf)
    return np.asarray((is_spent & (log_mass > np.log(_AGREEMENT))).any(axis=1, keepdims=True))


def _problem_with_formulas(family: Family, members: Parameters) -> str | None:
    """Say what is wrong with the formulas, or return None. Each parameter is a column array."""

    failing = failing_share(family, members)

    def cdf(x: Real) -> Array:
        """Return the distribution function of the units that fail."""
        return np.asarray(-np.expm1(family.log_sf(x, *members)) / failing)

    def first_member(wrong: Array) -> str:
        """Write out the parameters of the first member at which something is wrong."""
        row = int(wrong.any(axis=1).argmax())
        return ", ".join(
            f"{k} = {x[row, 0]:.4g}" for k, x in zip(family.ranges, members, strict=True)
        )

    below, x, above = (
        inverted(family, failing * (_LEVELS + k * _NUDGE), members) for k in (-1, 0, 1)
    )
    far = inverted(family, failing * _FAR_LEVELS, members)
    ends = cdf(far)
    is_valid = (np.abs(cdf(x) - _LEVELS) < _NUDGE / 10).all(axis=1, keepdims=True)
    is_valid &= (ends[:, :1] < _AGREEMENT) & (ends[:, 1:] > 1 - _AGREEMENT)
    is_valid &= ~_goes_past_one(family, far[:, 1:], members)
    if not is_valid.any():
        return (
            f"has a distribution function that does not rise from 0 to 1 over its support, "
            f"{tuple(family.widest_support)}, at {first_member(~is_valid)}. Check the formula and "
            "the support. F can level off below 1 only if that has no upper end"
        )
    density = np.exp(family.log_pdf(x, *members)) / failing
    ratio = density * (above - below) / (cdf(above) - cdf(below))
    is_resolved = above - below > _LEAST_GAP * np.abs(x)
    if (wrong := is_valid & is_resolved & ~(np.abs(ratio - 1) < _AGREEMENT)).any():
        return (
            f"has a density that is not the slope of its distribution function: it is "
            f"{ratio[wrong][0]:.4g} times that at x = {x[wrong][0]:.4g}, with {first_member(wrong)}"
        )
    round_trip = cdf(family.quantile(failing * _LEVELS, *members))
    if (wrong := is_valid & ~(np.abs(round_trip - _LEVELS) < _AGREEMENT)).any():
        return (
            f"has a quantile function that is not the inverse of its cdf, at {first_member(wrong)}"
        )
    return None
