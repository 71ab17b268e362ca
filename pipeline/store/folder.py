"""Read and write a run's folder, local or remote, so that a file appears whole or not at all."""

import os
import secrets
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import fsspec

from estimators.basics.errors import InputError
from pipeline.model.errors import IncompleteRun

OWNER = ".censim-owner"  # This file holds the token of the run that may write.
TEMPORARY = ".censim-tmp"  # A file has this suffix while it is being written.
# These waits between retries, in seconds, are long enough for a virus scanner to release a file.
_PAUSES = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.5)
_IN_USE = "If it is open in another program, such as a spreadsheet, close it"

Result = TypeVar("Result")


@dataclass(frozen=True)
class Folder:
    """The folder of a run, on a local disk or in object storage.

    With a `token`, writes succeed only while the owner file still holds that token. This shuts out
    the tasks of an earlier run, which can outlive their client.
    """

    url: str
    token: str | None = None

    @classmethod
    def at(cls, location: str | os.PathLike[str]) -> "Folder":
        """Return the folder at a path or URL. Raise InputError if its protocol is unavailable."""
        text = os.fspath(location).removeprefix("file://")
        if "://" not in text:
            return cls(str(Path(text).expanduser().absolute()))
        folder = cls(text.rstrip("/"))
        try:
            folder.fs  # noqa: B018 - fails here if the protocol is not available
        except (ImportError, ValueError) as error:
            extra = " Install censim with its s3 extra." if text.startswith("s3") else ""
            raise InputError(f"{text} cannot be used: {error}.{extra}") from None
        return folder

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @property
    def fs(self) -> Any:
        """The fsspec file system. It caches no listings, since other processes write too."""
        protocol = "file" if self.is_local else self.url.partition("://")[0]
        return fsspec.filesystem(protocol, use_listings_cache=False)

    def path(self, name: str = "") -> str:
        return f"{self.url}/{name}" if name else self.url

    def names(self, subfolder: str = "") -> list[str]:
        """Return the sorted names in a subfolder, or an empty list if it does not exist."""
        with self._errors("read", subfolder):
            try:
                found = self.fs.ls(self.path(subfolder), detail=False)
            except FileNotFoundError:
                return []
        itself = self.fs._strip_protocol(self.path(subfolder))
        return sorted(path.rpartition("/")[2] for path in found if path.rstrip("/") != itself)

    def read(self, name: str) -> bytes | None:
        """Return the bytes of a file, or None if there is no such file."""
        with self._errors("read", name):
            try:
                # Windows would report reading a folder as a denied permission.
                if self.is_local and Path(self.path(name)).is_dir():
                    return None
                return bytes(_with_retries(self.fs.cat_file, self.path(name)))
            except (FileNotFoundError, NotADirectoryError):
                return None

    def write(self, name: str, content: bytes | Path, durable: bool = True) -> None:
        """Publish bytes, or a copy of a local file, in one atomic step.

        A `durable` local file is synced to the disk first, so that its content survives a power
        cut.
        """
        with self._errors("write", name):
            if not self.is_local:  # A remote object appears only when its upload completes.
                self.check_owner()
                if isinstance(content, Path):
                    self.fs.put_file(str(content), self.path(name))
                else:
                    self.fs.pipe_file(self.path(name), content)
                return
            final = Path(self.path(name))
            final.parent.mkdir(parents=True, exist_ok=True)
            temporary = final.with_name(f".{secrets.token_hex(8)}{TEMPORARY}")
            try:
                _write(temporary, content, durable)
                # A new owner deletes temporary files, so a write that passes this check is
                # either seen by that owner or never published.
                self.check_owner()
                _with_retries(temporary.replace, final)
            finally:
                with suppress(OSError):
                    temporary.unlink(missing_ok=True)

    def remove(self, *names: str) -> None:
        for name in names:
            with self._errors("delete", name), suppress(FileNotFoundError):
                _with_retries(self.fs.rm_file, self.path(name))

    def remove_if_empty(self, subfolder: str) -> None:
        if self.is_local:
            with suppress(OSError):
                Path(self.path(subfolder)).rmdir()

    def move(self, name: str, new_name: str) -> None:
        """Rename a file within the folder. Do nothing if the file does not exist."""
        with self._errors("move", name), suppress(FileNotFoundError):
            if self.is_local:
                Path(self.path(new_name)).parent.mkdir(parents=True, exist_ok=True)
                _with_retries(Path(self.path(name)).replace, self.path(new_name))
            else:
                self.fs.cp_file(self.path(name), self.path(new_name))
                self.fs.rm_file(self.path(name))

    def check_owner(self) -> None:
        """Raise IncompleteRun if another run has taken over the folder."""
        if self.token is not None and self.read(OWNER) != self.token.encode():
            raise IncompleteRun(f"another run has taken over {self.url}, so this one stops")

    @contextmanager
    def _errors(self, action: str, name: str) -> Iterator[None]:
        """Report any error as an IncompleteRun that names the action and the file."""
        try:
            yield
        except IncompleteRun:
            raise
        except Exception as error:  # Each remote file system has errors of its own.
            cause = getattr(error, "strerror", None) or f"{type(error).__name__}: {error}"
            if (
                isinstance(error, PermissionError)
                and self.is_local
                and Path(self.path(name)).is_file()
            ):
                cause = f"{cause}. {_IN_USE}"
            raise IncompleteRun(f"cannot {action} {self.path(name)}: {cause}") from error


def _with_retries(action: Callable[[Any], Result], path: str | Path) -> Result:
    """Call `action(path)`, and try again after a pause if permission is denied.

    Windows cannot replace or delete a file that is open, nor open one that is changing.
    """
    for pause in _PAUSES:
        with suppress(PermissionError):
            return action(path)
        time.sleep(pause)
    return action(path)


def _write(path: Path, content: bytes | Path, durable: bool) -> None:
    with path.open("xb") as file:
        if isinstance(content, Path):
            with content.open("rb") as source:
                shutil.copyfileobj(source, file)
        else:
            file.write(content)
        if durable:
            file.flush()
            os.fsync(file.fileno())
