"""Read and load plug-in files.

A plug-in file travels to the workers as source, with the neighbouring modules that it imports.
"""

import importlib.abc
import importlib.util
import linecache
import sys
import traceback
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Protocol

from estimators.basics.errors import InputError
from pipeline.model.study import digest
from pipeline.model.text import decode
from pipeline.plugins.local import (
    DYNAMIC_IMPORTS,
    folder_sources,
    imported_by,
    is_local,
    module_sources,
    neighbours,
)

_PREFIX = "censim_plugin_"


class Plugin(Protocol):
    """A file of the user's code, in any language."""

    @property
    def module(self) -> str:
        """The name that the file's definitions give as their module."""

    @property
    def code_digest(self) -> str: ...

    @property
    def is_loaded(self) -> bool: ...

    def load(self) -> None:
        """Register what the file defines."""


@dataclass(frozen=True)
class PluginFile(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """The source of a plug-in file and of the neighbouring modules that it imports.

    It is also the importer of those modules, so they load the same way on the client and workers.
    """

    module: str  # The file is imported under this name, which contains a digest of the sources.
    sources: Mapping[str, tuple[str, str]]  # This maps a module's name to (file name, source).

    @classmethod
    def read(cls, path: Path) -> "PluginFile":
        """Read a plug-in file and the neighbours that it imports, without running them."""
        try:
            source = decode(path.read_bytes())
            sources = neighbours(source, path.resolve().parent, {})
        except OSError as error:
            raise InputError(f"the plug-in {path} cannot be read: {error.strerror}") from None
        except (SyntaxError, ValueError) as error:
            raise InputError(f"the plug-in {path} is not valid Python: {error}") from None
        module = _PREFIX + digest(source, {name: text for name, (_, text) in sources.items()})[:16]
        return cls(module, {module: (str(path.resolve()), source), **sources})

    @cached_property
    def code_digest(self) -> str:
        """A digest of the sources, and of any other module of the user's that they can reach."""
        texts = [text for _, text in self.sources.values()]
        of_sources = self.module.removeprefix(_PREFIX)
        names = sorted({name for text in texts for name in imported_by(text)} - {*self.sources})
        reached = [text for name in names if is_local(name) for text in module_sources(name)]
        if any(word in text for text in texts for word in (*DYNAMIC_IMPORTS, "sys.modules")):
            reached += folder_sources(self.sources[self.module][0])
        return digest(of_sources, reached)[:16] if reached else of_sources

    @property
    def is_loaded(self) -> bool:
        """Whether each of the file's modules was last loaded from this same source.

        This becomes false if another file, or another version of this one, replaces a module.
        """
        return all(
            isinstance(file := LOADED.get(name), PluginFile) and file.sources[name][1] == text
            for name, (_, text) in self.sources.items()
        )

    def load(self) -> None:
        """Run the file, whose decorators register what it defines."""
        for name in self.sources:
            sys.modules.pop(name, None)
            LOADED[name] = self
        sys.meta_path[:] = [self, *(finder for finder in sys.meta_path if finder != self)]
        try:
            importlib.import_module(self.module)
        except (Exception, SystemExit) as error:
            path = self.sources[self.module][0]
            lines = [
                at.lineno for at in traceback.extract_tb(error.__traceback__) if at.filename == path
            ]
            where = f"{path}, line {lines[-1]}" if lines else path
            raise InputError(f"the plug-in {where}: {type(error).__name__}: {error}") from error

    def find_spec(
        self, fullname: str, path: object = None, target: object = None
    ) -> ModuleSpec | None:
        """Tell Python's import system whether this file provides the module."""
        if fullname not in self.sources:
            return None
        is_package = Path(self.sources[fullname][0]).name == "__init__.py"
        return importlib.util.spec_from_loader(fullname, self, is_package=is_package)

    def exec_module(self, module: ModuleType) -> None:
        """Run a module's stored source, for Python's import system."""
        module.__file__, source = self.sources[module.__name__]
        # Tracebacks then show the lines that ran, on a worker that does not have the file.
        linecache.cache[module.__file__] = (0, None, source.splitlines(True), module.__file__)
        exec(compile(source, module.__file__, "exec", dont_inherit=True), vars(module))


# Each loaded plug-in file is listed under the name of every one of its modules.
LOADED: dict[str, Plugin] = {}
