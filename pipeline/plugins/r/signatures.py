"""Describe the arguments of a function in R as Python would, so that options are checked alike."""

import inspect
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np


class Argument(inspect.Parameter):
    """A parameter whose name need not be valid in Python, as lambda and conf.level are not."""

    def __init__(self, name: str, kind: Any, **details: Any) -> None:
        super().__init__("valid", kind, **details)
        self._name = name


class _Computed:
    """The default of an argument for which R works one out."""


COMPUTED = _Computed()


def argument(name: str, declared: Any) -> Argument:
    """Return a keyword parameter, typed after its default.

    `declared` is "required", None for a default that is computed, or a list of the default.
    """
    if not isinstance(declared, list):
        default = inspect.Parameter.empty if declared else COMPUTED
        return Argument(name, Argument.KEYWORD_ONLY, default=default, annotation=Any)
    default, annotation = declared[0], Any
    if isinstance(default, np.ndarray) and default.dtype == object:  # the choices of match.arg
        default, annotation = default[0], Literal[tuple(default)]  # type: ignore[assignment]
    elif isinstance(default, np.ndarray):
        default, annotation = tuple(default.tolist()), tuple[Any, ...]  # type: ignore[assignment]
    elif isinstance(default, bool | str):
        annotation = type(default)  # type: ignore[assignment]
    elif isinstance(default, int | float) and np.isfinite(default):
        annotation = int | float  # type: ignore[assignment]
    elif default is not None:
        default = COMPUTED
    return Argument(name, Argument.KEYWORD_ONLY, default=default, annotation=annotation)


def arguments(declared: Mapping[str, Any] | list[Any] | None) -> dict[str, inspect.Parameter]:
    """Return the parameters of a function. R gives an empty list if it has none."""
    return {name: argument(name, each) for name, each in dict(declared or {}).items()}
