"""This module reads a study file strictly, as plain data.

Unlike PyYAML's loader, it reads `1e5` and `010` as decimal numbers, refuses duplicate keys and
tags, and limits the size and depth of the data with its aliases expanded.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

import yaml

from estimators.basics.errors import InputError
from pipeline.model import limits
from pipeline.model.text import UNREADABLE, decode

_INTEGER = re.compile(r"[-+]?\d+(_\d+)*", re.ASCII)
_FLOAT = re.compile(r"[-+]?(\d[\d_]*\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_NULLS = ("", "~", "null")
_INTEGER_LENGTH = 100  # longer runs of digits are read as floats, since int() refuses huge ones
_LIST_CONTEXT = 200  # characters on each side of a number in which to look for the rest of its list
NO_THOUSANDS = "Leave out thousands separators, and put a space after every comma or none"


def has_thousands(items: str) -> bool:
    """Tell whether a comma in a list of items seems to be a thousands separator.

    It does in "1,000", because no item would start with 0. "1,500" counts as two items, unless the
    other items are separated by a comma and a space.
    """
    thousands = re.findall(r"(?<=\d),\d{3}\b", items)
    all_tight_commas = len(thousands) == len(re.findall(r",\S", items))
    in_doubt = bool(thousands) and all_tight_commas and ", " in items
    return in_doubt or any(each[1] == "0" for each in thousands)


def read_yaml(path: Path) -> dict[str, Any]:
    """Return the top-level mapping of a study file, or raise InputError."""
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    if len(data) > limits.FILE_BYTES:
        raise InputError(
            f"{path} is over the limit of {limits.FILE_BYTES:,} bytes for a study file"
        )
    text = decode(data).replace("\xa0", " ")
    # Tabs are harmless at the end of a line or before a comment, but the parser rejects them.
    text = re.sub(r"\t+(?=[ \t]*(#.*)?$)", " ", text, flags=re.MULTILINE)
    try:
        content = _Reader(path, text).document()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        number = mark.line if mark else 0
        line = [*text.split("\n"), ""][number]
        problem = "a tab, where YAML needs spaces" if "\t" in line else error.problem
        raise InputError(f"{path}, line {number + 1}: {problem}: {line.strip()[:80]!r}") from None
    except yaml.YAMLError:
        raise InputError(f"{path} is not a text file") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold keys such as factors and estimators")
    return content


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


class _Reader:
    """A builder of values from YAML parser events, which enforces the limits as it reads."""

    def __init__(self, path: Path, text: str) -> None:
        self.path, self.text = path, text
        self.events: Iterator[Any] = yaml.parse(text, Loader=yaml.SafeLoader)
        self.anchors: dict[str, tuple[Any, int, int]] = {}  # value, size, height
        self.size = 0  # the number of values so far, with aliases expanded
        self.deepest = 0  # the greatest depth reached within the value that is being read

    def document(self) -> Any:
        """Return the file's one non-empty document, or None if there is none."""
        found = None
        for event in self.events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, key="", depth=0)
                if value is None:
                    continue
                if found is not None:
                    self._refuse(event, "a study file holds one document")
                found = value
        return found

    def _value(self, event: Any, key: str, depth: int) -> Any:
        """Build the value that starts at `event`. `key` is its dotted path, for messages."""
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                self._refuse(event, f"the alias *{event.anchor} has no finished anchor")
            value, size, height = self.anchors[event.anchor]
            self._count(event, size, depth + height)
            return value
        if event.tag not in (None, "!"):
            self._refuse(
                event, f"{key}: a study file is plain data, without tags such as {event.tag}"
            )
        size_before, deepest_before = self.size, self.deepest
        self.deepest = depth
        self._count(event, 1, depth)
        if isinstance(event, yaml.ScalarEvent):
            value = self._scalar(event, key)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, key, depth + 1) for item in self._items()]
        else:
            value = self._mapping(key, depth)
        if event.anchor:
            self.anchors[event.anchor] = (value, self.size - size_before, self.deepest - depth)
        self.deepest = max(self.deepest, deepest_before)
        return value

    def _items(self) -> Iterator[Any]:
        """Yield the first event of each item, until the current list or mapping ends."""
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, parent: str, depth: int) -> dict[str, Any]:
        """Build a mapping, applying `<<` merges and refusing duplicate keys in any letter case."""
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for event in self._items():
            if not isinstance(event, yaml.ScalarEvent):
                self._refuse(event, "a key must be a name")
            name = self._text(event).strip()
            key = f"{parent}.{name}" if parent else name
            value = self._value(next(self.events), key, depth + 1)
            if name.casefold() in lines:
                earlier = lines[name.casefold()]
                self._refuse(
                    event, f"{key}: {value!r:.60} is a duplicate of the key on line {earlier}"
                )
            lines[name.casefold()] = _line(event)
            if name != "<<":
                own[name] = value
                continue
            for inherited in value if isinstance(value, list) else [value]:
                if not isinstance(inherited, dict):
                    self._refuse(event, "<< merges mappings only")
                merged = inherited | merged
        return merged | own

    def _text(self, event: Any) -> str:
        """Return a scalar's text, refusing any that could not be decoded."""
        if UNREADABLE in event.value:
            self._refuse(
                event, f"{event.value!r:.60} is in a legacy code page: save the file as UTF-8"
            )
        return str(event.value)

    def _scalar(self, event: Any, key: str) -> Any:
        """Convert a scalar to a number, boolean, None or string."""
        text = self._text(event)
        if event.style:  # quoted, or a block
            return text
        if text.count("(") > text.count(")") and self.text[event.end_mark.index :][
            :_LIST_CONTEXT
        ].lstrip().startswith(","):
            self._refuse(
                event,
                f"{key}: YAML ends '{text}' at its comma. Add quotes around the whole plan or "
                'formula, as in "(10, 0*9)" or "uniform(0, 5)"',
            )
        at = event.start_mark.index
        if re.fullmatch(r"\d,\d{3}", self.text[max(at - 2, 0) : event.end_mark.index]):
            before = self.text[max(at - _LIST_CONTEXT, 0) : at]
            after = self.text[at : at + _LIST_CONTEXT]
            start, end = re.split(r"[\[{]", before)[-1], re.split(r"[\]}]", after)[0]
            if has_thousands(start + end):
                self._refuse(event, f"{key}: ',{text}' reads as a new item. {NO_THOUSANDS}")
        if len(text) < _INTEGER_LENGTH and _INTEGER.fullmatch(text):
            return int(text)
        if _FLOAT.fullmatch(text):
            return float(text.replace("_", ""))
        return None if text.casefold() in _NULLS else _BOOLEANS.get(text.casefold(), text)

    def _count(self, event: Any, size: int, depth: int) -> None:
        """Record `size` more values that reach `depth`, and enforce the limits on both."""
        self.size += size
        self.deepest = max(self.deepest, depth)
        if self.size > limits.VALUES:
            self._refuse(
                event, f"over the limit of {limits.VALUES:,} values, with aliases expanded"
            )
        if depth > limits.NESTING:
            self._refuse(event, f"over the limit of {limits.NESTING} levels of nesting")

    def _refuse(self, event: Any, problem: str) -> NoReturn:
        raise InputError(f"{self.path}, line {_line(event)}: {problem}")
