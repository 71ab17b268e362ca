"""Pack the user's code that a study needs, so that any worker can run it.

Plug-in files travel as source. Code from a script or notebook is pickled by value.
"""

import functools
import io
import pickle
import sys
import threading
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import cloudpickle

from estimators.basics.errors import InputError
from estimators.families.defined import definition_of
from estimators.families.formula_family import FamilyDefinition
from estimators.families.formula_target import TargetFormula
from pipeline.model.study import Name, Study, digest
from pipeline.plugins.files import LOADED, Plugin
from pipeline.plugins.fingerprint import Fingerprint
from pipeline.plugins.local import is_local
from pipeline.simulate.definitions import REGISTRIES, Definitions

_opened: dict[str, Definitions] = {}  # These are the bundles that this process has opened, by key.
_opening = threading.Lock()


def code_digest(*names: Name) -> str:
    """Return a digest of the user's code behind these registered names, or "" if there is none."""
    digests = list(map(_digest_of, _own_code(names).values()))
    return digest(digests)[:16] if digests else ""


def _digest_of(code: object) -> str:
    if isinstance(code, FamilyDefinition | TargetFormula):
        return digest(code.identity)
    return file.code_digest if (file := _file_of(code)) else str(Fingerprint(code))


def own_kinds(*names: Name) -> list[str]:
    """Return the kind, such as "method", of each of these definitions that is the user's."""
    return [kind for kind, _ in _own_code(names)]


def _own_code(names: Iterable[Name]) -> dict[Name, object]:
    """Return the function, class or formulas behind each of the names that are the user's."""
    return {
        (kind, name): definition_of(REGISTRIES[kind][name]) or REGISTRIES[kind].code[name]
        for kind, name in names
        if name in REGISTRIES[kind].own
    }


def _file_of(code: object) -> Plugin | None:
    """Return the plug-in file that defined a function or class, or None if none did."""
    return LOADED.get(code.__module__)


@dataclass(frozen=True)
class Bundle:
    """The user's definitions for one study, in a form that can be sent to workers."""

    key: str  # This is a digest of the names and their code.
    names: tuple[Name, ...]
    files: tuple[Plugin, ...]
    from_files: tuple[Name, ...]  # Loading the files registers these definitions.
    pickled: bytes  # These are the definitions that came from a script or notebook.

    @classmethod
    def for_study(cls, study: Study) -> "Bundle":
        codes = _own_code(study.code_names)
        files = {name: file for name, code in codes.items() if (file := _file_of(code))}
        pickled = _pickle_by_value(
            {name: code for name, code in codes.items() if name not in files}
        )
        distinct = {file.module: file for file in files.values()}
        return cls(
            key=digest(list(codes), code_digest(*codes)),
            names=tuple(codes),
            files=tuple(distinct.values()),
            from_files=tuple(files),
            pickled=pickled,
        )

    def open(self) -> Definitions:
        """Load the user's code in this process, unless it is loaded, and return its definitions."""
        with _opening:
            if self.key not in _opened or not all(file.is_loaded for file in self.files):
                for file in self.files:
                    file.load()
                own = {(kind, name): REGISTRIES[kind][name] for kind, name in self.from_files}
                _opened[self.key] = Definitions(own | pickle.loads(self.pickled))
            return _opened[self.key]


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """A cloudpickle pickler that also sends the user's `lru_cache` functions by value."""

    def reducer_override(self, obj: Any) -> Any:
        # A cached function pickles as its name, which a worker cannot look up.
        if isinstance(obj, functools._lru_cache_wrapper) and is_local(obj.__module__):
            return _cached, (obj.__wrapped__, obj.cache_parameters())
        return super().reducer_override(obj)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    """Wrap an unpickled function in a new, empty cache."""
    return functools.lru_cache(**parameters)(function)


def _pickle_by_value(codes: dict[Name, object]) -> bytes:
    """Pickle registered definitions together with the user's modules that they draw on."""
    names = {name for code in codes.values() for name in Fingerprint(code).modules}
    names -= cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in names if name in sys.modules and is_local(name)]
    buffer = io.BytesIO()
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        _Pickler(buffer).dump({(kind, name): REGISTRIES[kind][name] for kind, name in codes})
    except Exception as error:
        listed = ", ".join(name for _, name in codes)
        raise InputError(
            f"{listed} cannot be sent to the workers: {error}. Put the code in a plug-in file"
        ) from error
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    return buffer.getvalue()
