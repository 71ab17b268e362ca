"""Refuse a malformed family by name, before anything is fitted with it."""

import inspect
from collections.abc import Mapping
from functools import cache
from numbers import Real as Number
from typing import Any

import numpy as np

from estimators.basics.arrays import Array, Real
from estimators.basics.errors import InputError, suggest
from estimators.families.base import Family, Parameters
from estimators.families.ranges import NAMED
from estimators.families.units import typical_members

MOST_PARAMETERS = 6
_LEVELS = np.array([0.03, 0.11, 0.29, 0.47, 0.66, 0.83, 0.96])
_NUDGE = 1e-4  # of the levels, between which the slope of F is taken
_AGREEMENT = 2e-3  # loose enough for a constant that is printed to four digits


def check_declaration(family: Family) -> None:
    """Also turns `parameters` into the tuple of names that plug-ins expect."""
    if problem := _problem_with_parameters(getattr(family, "parameters", None)):
        raise InputError(f"the family '{family.name}' {problem}")
    family.parameters = tuple(family.ranges)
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


def _problem_with_parameters(given: Any) -> str | None:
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
    return tuple(value) if isinstance(value, tuple | list) and len(value) == 2 else ()


def _is_interval(value: Any) -> bool:
    ends = _pair(value)
    return bool(ends) and all(isinstance(end, Number) for end in ends) and ends[0] < ends[1]


def _check_arguments(family: Family, function: str) -> None:
    signature, names = inspect.signature(getattr(family, function)), family.parameters
    taken = tuple(signature.parameters)[1:]
    try:
        signature.bind(0, *names)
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
    """Try the formulas at ordinary parameters, and at the truth of a simulation.

    A family can have constraints that its ranges do not state. So only the truth, or failing that
    some ordinary member, has to be a distribution.
    """
    if family.is_built_in:
        return
    members = typical_members(family) if truth is None else tuple(np.array([x]) for x in truth)
    try:
        with np.errstate(all="ignore"):
            problem = _problem_with_formulas(family, tuple(x[:, None] for x in members))
    except (Exception, SystemExit) as error:
        problem = f"raises {type(error).__name__}: {error}. Its functions must work on arrays"
    if problem:
        raise InputError(f"the family '{family.name}' {problem}")


def _problem_with_formulas(family: Family, members: Parameters) -> str | None:
    def cdf(x: Real) -> Array:
        return np.asarray(-np.expm1(family.log_sf(x, *members)))

    def at(wrong: Array) -> str:
        row = int(wrong.any(axis=1).argmax())
        return ", ".join(
            f"{k} = {x[row, 0]:.4g}" for k, x in zip(family.ranges, members, strict=True)
        )

    below, x, above = (Family.quantile(family, _LEVELS + k * _NUDGE, *members) for k in (-1, 0, 1))
    ends = cdf(Family.quantile(family, np.array([1e-4, 1 - 1e-4]), *members))
    sound = (np.abs(cdf(x) - _LEVELS) < _NUDGE / 10).all(axis=1, keepdims=True)
    sound &= (ends[:, :1] < _AGREEMENT) & (ends[:, 1:] > 1 - _AGREEMENT)
    if not sound.any():
        return (
            f"has a distribution function that does not rise from 0 to 1 over its support, "
            f"{tuple(family.widest_support)}, at {at(~sound)}"
        )
    ratio = np.exp(family.log_pdf(x, *members)) * (above - below) / (cdf(above) - cdf(below))
    resolved = above - below > 1e-12 * np.abs(x)
    if (wrong := sound & resolved & ~(np.abs(ratio - 1) < _AGREEMENT)).any():
        return (
            f"has a density that is not the slope of its distribution function: it is "
            f"{ratio[wrong][0]:.4g} times that at x = {x[wrong][0]:.4g}, with {at(wrong)}"
        )
    if (
        wrong := sound & ~(np.abs(cdf(family.quantile(_LEVELS, *members)) - _LEVELS) < _AGREEMENT)
    ).any():
        return f"has a quantile function that is not the inverse of its cdf, at {at(wrong)}"
    return None
