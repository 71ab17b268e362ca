"""Identify code from a script or notebook by what it would run.

A script's source will not do: it also holds the call that runs the study, and it can be edited
after it was imported. So this follows the compiled code, and the names and values it refers to.
"""

import copyreg
import dis
import hashlib
import importlib.util
import re
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from estimators.errors import InputError

_LIBRARIES = (sysconfig.get_path("stdlib"), sysconfig.get_path("platstdlib"))
# Every SciPy distribution refers to it, and it differs in every process.
_GLOBAL_RANDOM_STATE = vars(np.random.mtrand)["_rand"]
_BOOKKEEPING = re.compile(
    r"_abc_impl|__(doc|dict|weakref|module|firstlineno|dataclass_\w+|slotnames)__"
)


def is_local(module_name: str | None) -> bool:
    """Whether a module is the user's own, and so not installed on the workers."""
    if (module_name or "").partition(".")[0] in ("estimators", "pipeline"):
        return False
    if module_name == "__main__" or module_name not in sys.modules:
        return True
    return _is_own_file(getattr(sys.modules[module_name], "__file__", None))


def _is_own_file(file: str | None) -> bool:
    if file is None or {"site-packages", "dist-packages"} & set(Path(file).parts):
        return False
    return file.endswith(".py") and not file.startswith(_LIBRARIES)


class Fingerprint:
    def __init__(self, code: object) -> None:
        self.modules: set[str] = set()  # the local modules that it draws on
        self._root = code
        self._seen: dict[int, tuple[object, bytes]] = {}  # holding a value keeps its id unique
        self._whole = self._digest(code, ())

    def __str__(self) -> str:
        return self._whole.hex()[:16]

    def _digest(self, value: Any, names: tuple[str, ...]) -> bytes:
        """`names` are those that the calling code mentions: they select a module's attributes."""
        if isinstance(value, bytes):
            return hashlib.sha256(b"bytes" + value).digest()
        if isinstance(value, str | int | float | complex | None):
            return hashlib.sha256(repr(value).encode()).digest()
        if id(value) in self._seen:
            return self._seen[id(value)][1]
        remembered = not isinstance(value, tuple | ModuleType)  # those vary with `names`
        if remembered:
            self._seen[id(value)] = value, b"a cycle"
        parts = [self._digest(part, names) for part in self._parts(value, names)]
        digest = hashlib.sha256(b"".join(parts)).digest()
        if remembered:
            self._seen[id(value)] = value, digest
        return digest

    def _parts(self, value: Any, names: tuple[str, ...]) -> Iterator[Any]:
        if isinstance(value, ModuleType):
            yield from self._attributes(value, names)
            return
        if isinstance(value, FunctionType | type):
            yield from self._definition(value)
            return
        yield type(value)
        if isinstance(value, CodeType):
            yield from (value.co_code, value.co_names, value.co_varnames, *value.co_consts)
        elif type(value) in (dict, MappingProxyType):  # a subclass can have state of its own
            yield from value.items()
        elif type(value) in (list, tuple):
            yield from value
        elif isinstance(value, set | frozenset):
            yield from sorted(self._digest(each, names) for each in value)
        elif value is not _GLOBAL_RANDOM_STATE:
            yield from filter(callable, _wrapped(value))
            yield from _state(value)

    def _attributes(self, module: ModuleType, names: tuple[str, ...]) -> Iterator[Any]:
        if not is_local(module.__name__):
            yield module.__name__
            return
        self.modules.add(module.__name__)
        for name in sorted(vars(module).keys() & set(names)):
            yield self._digest(vars(module)[name], tuple(other for other in names if other != name))

    def _definition(self, value: FunctionType | type) -> Iterator[Any]:
        yield value.__qualname__
        if value is not self._root and not is_local(value.__module__):
            yield value.__module__
            if isinstance(value, FunctionType) and "<locals>" in value.__qualname__:
                yield from _enclosed(value)  # a library made it, from the user's values
            return
        self.modules.add(value.__module__)
        if isinstance(value, type):
            yield value.__bases__
            yield {key: x for key, x in vars(value).items() if not _BOOKKEEPING.fullmatch(key)}
            return
        yield from (value.__code__, value.__defaults__, value.__kwdefaults__, vars(value))
        names = tuple(name for code in _nested(value.__code__) for name in code.co_names)
        _refuse_local_imports(value)
        for name in names:
            if name in value.__globals__ and not name.startswith("__"):
                yield self._digest(value.__globals__[name], names)
        yield from (self._digest(each, names) for each in _enclosed(value))


def _wrapped(value: Any) -> list[Any]:
    """The functions inside a property, a method, a cache and the like."""
    return [getattr(value, name, None) for name in ("__wrapped__", "__func__", "fget", "func")]


def _state(value: Any) -> list[Any]:
    """What pickling would send, part by part. Its bytes vary with paths and the order of sets."""
    with suppress(Exception):
        reduce: Any = copyreg.dispatch_table.get(type(value))
        recipe = reduce(value) if reduce else value.__reduce_ex__(4)
        if isinstance(recipe, str):
            return [recipe]
        return [*recipe[:3], *(list(items or ()) for items in recipe[3:5])]
    with suppress(Exception):  # what cannot be pickled is reported when it is shipped
        return [] if any(_wrapped(value)) else [cloudpickle.dumps(value)]
    return []


def _enclosed(function: FunctionType) -> Iterator[Any]:
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # an empty cell
            yield cell.cell_contents


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _refuse_local_imports(function: FunctionType) -> None:
    """A module that is imported only when the function runs would not travel with it."""
    steps = (step for code in _nested(function.__code__) for step in dis.get_instructions(code))
    names = {step.argval.partition(".")[0] for step in steps if step.opname == "IMPORT_NAME"}
    for name in names - {"", "estimators", "pipeline"}:
        if (spec := importlib.util.find_spec(name)) and _is_own_file(spec.origin):
            raise InputError(
                f"{function.__qualname__} imports your module '{name}' inside the function. "
                "Import it at the top, or use a plug-in file"
            )
