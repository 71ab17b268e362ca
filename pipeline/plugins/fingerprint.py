"""Identify code from a script or notebook by what it would run.

A digest of the script's source would not do: the script also holds the call that runs the study,
and it can be edited after it was imported. The fingerprint therefore follows the compiled code, and
the names and values that it refers to, which is what a worker receives. Any other module of the
user's that the code reaches is included whole.
"""

import copyreg
import dis
import hashlib
import importlib.util
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from estimators.basics.errors import InputError
from pipeline.plugins.local import (
    DYNAMIC_IMPORTS,
    folder_sources,
    is_local,
    is_own_file,
    module_sources,
)

# This is left out: every SciPy distribution refers to it, and it differs in every process.
_GLOBAL_RANDOM_STATE = vars(np.random.mtrand)["_rand"]
# The import system sets these attributes of a module, so they say nothing about its code.
_IMPORT_ATTRIBUTES = {
    f"__{x}__" for x in ["builtins", "cached", "file", "loader", "path", "spec", "warningregistry"]
}
# Stored identities hold the module in which version 1.0 had each of censim's public names.
_FIRST_HOMES = {
    name: module
    for module, names in {
        "estimators.api": ("ConfidenceSet", "Fit", "confidence_set", "fit"),
        "estimators.data": ("observations",),
        "estimators.errors": ("InputError",),
        "estimators.families.base": ("Family",),
        "estimators.families.standard": ("Standard",),
        "estimators.results": ("Estimate", "Failure"),
        "estimators.samples": ("Grouped", "RightCensored"),
        "pipeline.simulate.schemes": ("Scheme",),
    }.items()
    for name in names
}
# These attributes of a class are left out, since they do not affect what it computes.
_BOOKKEEPING = re.compile(
    r"_abc_impl|__(doc|dict|weakref|module|firstlineno|dataclass_\w+|slotnames)__"
)


class Fingerprint:
    """A digest of a function or class and all that it refers to. `str` gives 16 hex digits."""

    def __init__(self, code: object) -> None:
        self.modules: set[str] = set()  # These are the user's modules that the code draws on.
        self._root = code
        # Digests are cached by id. Each value is held too, so that its id cannot be reused.
        self._seen: dict[int, tuple[object, bytes]] = {}
        self._within_module = 0  # This is the depth of nested calls of `_module`.
        self._sources = cache(module_sources)
        self._whole = self._digest(code)

    def __str__(self) -> str:
        return self._whole.hex()[:16]

    def _digest(self, value: Any) -> bytes:
        """Return the SHA-256 digest of a value, built from the digests of its parts."""
        if isinstance(value, bytes):
            return hashlib.sha256(b"bytes" + value).digest()
        if isinstance(value, str | int | float | complex | None):
            return hashlib.sha256(repr(value).encode()).digest()
        if id(value) not in self._seen:
            self._seen[id(value)] = value, b"a cycle"
            parts = b"".join(self._digest(part) for part in self._parts(value))
            self._seen[id(value)] = value, hashlib.sha256(parts).digest()
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> Iterator[Any]:
        """Yield the values that together identify `value`."""
        if isinstance(value, ModuleType):
            yield from self._module(value)
            return
        if isinstance(value, FunctionType | type):
            yield from self._definition(value)
            return
        yield type(value)
        if isinstance(value, CodeType):
            yield from (value.co_code, value.co_names, value.co_varnames, *value.co_consts)
        elif type(value) in (dict, MappingProxyType):  # A subclass can have state of its own.
            yield from value.items()
        elif type(value) in (list, tuple):
            yield from value
        elif isinstance(value, set | frozenset):
            yield from sorted(map(self._digest, value))
        elif value is not _GLOBAL_RANDOM_STATE:
            yield from filter(callable, _wrapped(value))
            yield from _state(value)

    def _module(self, module: ModuleType) -> Iterator[Any]:
        """Yield the name of a library's module, or the source and current values of a user's."""
        if not is_local(module.__name__):
            yield module.__name__
            return
        self.modules.add(module.__name__)
        self._within_module += 1
        yield self._sources(module.__name__)
        yield sorted(item for item in vars(module).items() if item[0] not in _IMPORT_ATTRIBUTES)
        self._within_module -= 1

    def _definition(self, value: FunctionType | type) -> Iterator[Any]:
        """Yield the parts of a function or class.

        A library's is identified by its name. A user's is identified by its code and by the values
        that it refers to.
        """
        yield value.__qualname__
        if value is not self._root and not is_local(value.__module__):
            yield _home(value)
            if isinstance(value, FunctionType) and "<locals>" in value.__qualname__:
                yield from _enclosed(value)  # A library made this closure from the user's values.
            return
        self.modules.add(value.__module__)
        if value.__module__ != self._root.__module__ and self._sources(value.__module__):
            yield self._sources(value.__module__)
        if isinstance(value, type):
            yield value.__bases__
            yield {key: x for key, x in vars(value).items() if not _BOOKKEEPING.fullmatch(key)}
            return
        yield from (value.__code__, value.__defaults__, value.__kwdefaults__, vars(value))
        names = tuple(name for code in nested_code(value.__code__) for name in code.co_names)
        if not self._within_module:
            _refuse_local_imports(value)
        for name in names:
            if name in value.__globals__ and not name.startswith("__"):
                yield self._digest(value.__globals__[name])
        yield from map(self._digest, _enclosed(value))
        if DYNAMIC_IMPORTS.intersection(names) or {"sys", "modules"} <= set(names):
            yield folder_sources(value.__globals__.get("__file__"))


def _home(value: FunctionType | type) -> str:
    """Return the module name that stands for a library's function or class in a digest.

    For censim's own names this is fixed, so that moving them does not outdate stored results.
    """
    if value.__module__.partition(".")[0] in ("estimators", "pipeline"):
        return _FIRST_HOMES.get(value.__qualname__.partition(".")[0], "censim")
    return value.__module__


def _wrapped(value: Any) -> list[Any]:
    """Return the functions inside a property, method, cache or partial, with None where absent."""
    return [getattr(value, name, None) for name in ("__wrapped__", "__func__", "fget", "func")]


def _state(value: Any) -> list[Any]:
    """Return what pickling would send of a value, part by part.

    The pickled bytes are only a last resort, since they vary with paths and the order of sets.
    """
    with suppress(Exception):
        reduce: Any = copyreg.dispatch_table.get(type(value))
        recipe = reduce(value) if reduce else value.__reduce_ex__(4)
        if isinstance(recipe, str):
            return [recipe]
        return [*recipe[:3], *(list(items or ()) for items in recipe[3:5])]
    with suppress(Exception):  # What cannot be pickled is reported when it is sent to workers.
        return [] if any(_wrapped(value)) else [cloudpickle.dumps(value)]
    return []


def _enclosed(function: FunctionType) -> Iterator[Any]:
    """Yield the values in a function's closure."""
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # An empty cell raises this.
            yield cell.cell_contents


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """Yield a code object and every code object that is defined inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


def _refuse_local_imports(function: FunctionType) -> None:
    """Raise InputError if a function imports one of the user's modules in its body.

    A module that is imported only when the function runs would not travel to the workers with it.
    """
    steps = (step for code in nested_code(function.__code__) for step in dis.get_instructions(code))
    names = {step.argval.partition(".")[0] for step in steps if step.opname == "IMPORT_NAME"}
    for name in names - {"", "estimators", "pipeline"}:
        if (spec := importlib.util.find_spec(name)) and is_own_file(spec.origin):
            raise InputError(
                f"{function.__qualname__} imports your module '{name}' inside the function. "
                "Import it at the top, or use a plug-in file"
            )
