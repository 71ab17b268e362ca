"""Check options against the annotations of the function or class that takes them."""

import inspect
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from numbers import Real
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from estimators.basics.errors import InputError, choose, suggest

REQUIRED = inspect.Parameter.empty


@dataclass(frozen=True)
class Within:
    """The range of a number. `ends` uses interval notation, such as "[)"."""

    low: float
    high: float = math.inf
    ends: str = "()"

    def __contains__(self, value: float) -> bool:
        above = value >= self.low if self.ends[0] == "[" else value > self.low
        below = value <= self.high if self.ends[1] == "]" else value < self.high
        return above and below

    def __str__(self) -> str:
        lower = f"{'at least' if self.ends[0] == '[' else 'above'} {self.low:,.15g}"
        upper = f"{'at most' if self.ends[1] == ']' else 'below'} {self.high:,.15g}"
        return lower if self.high == math.inf else f"{lower} and {upper}"


Positive = Annotated[float, Within(0)]
Probability = Annotated[float, Within(0, 1)]
Share = Annotated[float, Within(0, 1, "[)")]


@cache
def parameters_of(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    """Return a function's parameters by name, without *args and **kwargs."""
    try:
        signature = inspect.signature(function, eval_str=True)
    except NameError:  # An annotation names something that only the type checker imports.
        signature = inspect.signature(function)
    return {
        name: parameter
        for name, parameter in signature.parameters.items()
        if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
    }


def check_options(
    given: Mapping[str, Any], known: Mapping[str, inspect.Parameter], prefix: str = ""
) -> dict[str, Any]:
    """Return the `given` options with their names and types as in `known`, or raise InputError.

    Messages put `prefix` before each key.
    """
    checked = {}
    for key, value in given.items():
        if not known:
            raise InputError(f"{prefix}{key}: {value!r} was given, but no options are taken")
        name = choose(key, known, f"{prefix}{key}: {value!r}: the key")
        checked[name] = coerce(value, known[name].annotation, prefix + name)
    for name, parameter in known.items():
        if parameter.default is REQUIRED and name not in checked:
            raise InputError(f"{prefix}{name} is missing: give {describe(parameter.annotation)}")
    return checked


def coerce(value: Any, annotation: Any, key: str) -> Any:
    """Convert `value` to the annotated type, or raise InputError to say what `key` must be."""
    try:
        return _convert(value, annotation)
    except (TypeError, ValueError, OverflowError):
        message = f"{key}: {value!r} must be {describe(annotation)}."
        raise InputError(message + _hint(value, annotation)) from None


def describe(annotation: Any) -> str:
    """Describe an annotation for a message, as in "a number above 0"."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return f"{describe(arguments[0])} {arguments[1]}"
    if origin is Literal:
        return " or ".join(map(repr, arguments))
    if origin in (Union, UnionType):
        return ", or ".join(describe(each) for each in arguments if each is not NoneType)
    if is_list(annotation):
        size = f" of {len(arguments)}" if _has_fixed_length(annotation) else ""
        return f"a list{size}, each item {describe(arguments[0])}" if arguments else "a list"
    if origin is Mapping:
        return f"a mapping such as {{name: value}}, each value {describe(arguments[1])}"
    names = {float: "a number", int: "a whole number", bool: "true or false", str: "text"}
    return names.get(annotation, "a value")


def alternatives(annotation: Any) -> tuple[Any, ...]:
    """Return the members of a union, or any other annotation as a tuple of one."""
    return get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)


def is_list(annotation: Any) -> bool:
    """Tell whether the annotation is a tuple, a list or a sequence."""
    return (get_origin(annotation) or annotation) in (tuple, list, Sequence)


def _has_fixed_length(annotation: Any) -> bool:
    return get_origin(annotation) is tuple and get_args(annotation)[-1:] not in ((), (...,))


def _convert(value: Any, annotation: Any) -> Any:
    """Convert `value` to the annotated type, or raise TypeError, ValueError or OverflowError."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        value = _convert(value, arguments[0])
        if isinstance(arguments[1], Within) and value not in arguments[1]:
            raise ValueError
        return value
    if origin is Literal:
        spellings = [str(each).casefold() for each in arguments]
        return arguments[spellings.index(str(value).casefold())]
    if origin in (Union, UnionType):
        for alternative in arguments:
            try:
                return _convert(value, alternative)
            except (TypeError, ValueError):
                continue
        raise ValueError
    if is_list(annotation):
        if isinstance(value, str | Mapping):
            raise TypeError
        if isinstance(value, Real) and not _has_fixed_length(annotation):
            value = [value]  # A single number stands for a list of one.
        each = arguments[0] if arguments else Any
        kinds = arguments if _has_fixed_length(annotation) else [each] * len(value)
        items = [_convert(item, kind) for item, kind in zip(value, kinds, strict=True)]
        return tuple(items) if origin is tuple else items
    if origin is Mapping:
        return {str(key): _convert(item, arguments[1]) for key, item in dict(**value).items()}
    if annotation in (int, float):
        return _number(value, annotation)
    if annotation in (bool, str, NoneType) and not isinstance(value, annotation):
        raise TypeError
    return value


def _number(value: Any, kind: type) -> Any:
    """Convert a number or its text to a finite int or float. A bool is refused."""
    if isinstance(value, bool) or not isinstance(value, Real | str):
        raise TypeError
    number: Any = float(value) if isinstance(value, str) else value
    if not math.isfinite(number) or (kind is int and number != int(number)):
        raise ValueError
    return kind(number)


def _hint(value: Any, annotation: Any) -> str:
    """Suggest a fix for missing brackets, a misspelt choice or a percentage, if one applies."""
    if isinstance(value, str) and re.fullmatch(r"[\d.]+(, +[\d.]+)+", value):
        return f" A list needs brackets: [{value}]."
    for each in alternatives(annotation):
        arguments = get_args(each)
        if get_origin(each) is Literal and isinstance(value, str):
            return " " + suggest(value, map(str, arguments))
        if get_origin(each) is Annotated and getattr(arguments[1], "high", None) == 1:
            percent = str(value).removesuffix("%").strip()
            if percent.replace(".", "", 1).isdecimal() and 1 < float(percent) < 100:
                return f" For {percent}%, write {float(percent) / 100:g}."
    return ""
