"""Identify code from a script or notebook by what it would run.

A script's source will not do: it also holds the call that runs the study, and it can be edited
after it was imported. So this follows the compiled code, and the names and values it refers to.
"""

import dis
import functools
import hashlib
import importlib.util
import re
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from estimators.errors import InputError

_LIBRARIES = (sysconfig.get_path("stdlib"), sysconfig.get_path("platstdlib"))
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
        self._root, self._seen = code, dict[int, object]()
        self._hash = hashlib.sha256()
        self._add(code, ())

    def __str__(self) -> str:
        return self._hash.hexdigest()[:16]

    def _add(self, value: Any, names: tuple[str, ...]) -> None:
        """`names` are those that the calling code mentions: they select a module's attributes."""
        if isinstance(value, str | bytes | int | float | complex | None):
            self._hash.update(repr(value).encode() + b",")
        elif isinstance(value, tuple | frozenset | ModuleType) or id(value) not in self._seen:
            self._seen[id(value)] = value
            for part in self._parts(value, names):
                self._add(part, names)

    def _parts(self, value: Any, names: tuple[str, ...]) -> Iterator[Any]:
        yield type(value).__name__
        if isinstance(value, ModuleType):
            if is_local(value.__name__):
                self.modules.add(value.__name__)
                for name in sorted(vars(value).keys() & set(names)):
                    self._add(vars(value)[name], tuple(other for other in names if other != name))
        elif isinstance(value, FunctionType | type):
            yield value.__qualname__
            if value is self._root or is_local(value.__module__):
                self.modules.add(value.__module__)
                yield from self._definition(value)
        elif isinstance(value, CodeType):
            yield from (value.co_code, value.co_names, value.co_varnames, *value.co_consts)
        elif isinstance(value, Mapping):
            yield from value.items()
        elif isinstance(value, list | tuple | set | frozenset):
            yield from value if isinstance(value, list | tuple) else sorted(value, key=repr)
        elif isinstance(value, functools.partial):
            yield from (value.func, value.args, value.keywords)
        elif inner := [each for each in _wrapped(value) if callable(each)]:
            yield from inner
        elif is_local(type(value).__module__):
            yield from (type(value), getattr(value, "__dict__", None))
        else:
            with suppress(Exception):  # what cannot be pickled is reported when it is shipped
                yield hashlib.sha256(cloudpickle.dumps(value)).digest()

    def _definition(self, value: FunctionType | type) -> Iterator[Any]:
        if isinstance(value, type):
            yield value.__bases__
            yield {key: x for key, x in vars(value).items() if not _BOOKKEEPING.fullmatch(key)}
            return
        yield from (value.__code__, value.__defaults__, value.__kwdefaults__)
        names = tuple(name for code in _nested(value.__code__) for name in code.co_names)
        _refuse_local_imports(value)
        for name in names:
            if name in value.__globals__ and not name.startswith("__"):
                self._add(value.__globals__[name], names)
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # an empty cell
                self._add(cell.cell_contents, names)


def _wrapped(value: Any) -> list[Any]:
    """The functions inside a property, a static method, a cache and the like."""
    return [getattr(value, name, None) for name in ("__wrapped__", "__func__", "fget", "func")]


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
