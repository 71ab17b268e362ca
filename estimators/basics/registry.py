"""Named definitions: methods, families and schemes are all looked up the same way."""

from collections.abc import Iterator
from typing import Generic, TypeVar

from estimators.basics.errors import InputError, choose

Entry = TypeVar("Entry")


def is_built_in(code: object) -> bool:
    return str(getattr(code, "__module__", "")).partition(".")[0] in ("estimators", "pipeline")


class Registry(Generic[Entry]):
    """Entries by name, in any letter case. A user's entry can be redefined; a built-in cannot."""

    def __init__(self, what: str) -> None:
        self.what = what
        self.entries: dict[str, Entry] = {}
        self.code: dict[str, object] = {}  # the function or class behind each entry

    def add(self, name: str, entry: Entry, code: object) -> None:
        name = name.casefold()
        if name in self.code and is_built_in(self.code[name]):
            raise InputError(f"the {self.what} '{name}' is built in: give yours another name")
        self.entries[name] = entry
        self.code[name] = code

    def resolve(self, name: object, key: str = "") -> str:
        """Return the registered spelling of `name`. `key` says where it was written."""
        return choose(name, self.entries, f"{key}: the {self.what}" if key else f"the {self.what}")

    def __getitem__(self, name: str) -> Entry:
        return self.entries[name if name in self.entries else self.resolve(name)]

    def __contains__(self, name: object) -> bool:
        return str(name).casefold() in self.entries

    def __iter__(self) -> Iterator[str]:
        return iter(self.entries)
