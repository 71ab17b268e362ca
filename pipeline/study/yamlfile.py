"""Read a study file strictly, as plain data, with numbers as people write them."""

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
_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_NULLS = ("", "~", "null")
NO_THOUSANDS = "Leave out thousands separators, and put a space after every comma or none"


def has_thousands(items: str) -> bool:
    """As in "1,000". "1,500" alone is two items, but not where ", " separates the others."""
    thousands = re.findall(r"(?<=\d),\d{3}\b", items)
    all_tight_commas = len(thousands) == len(re.findall(r",\S", items))
    in_doubt = bool(thousands) and all_tight_commas and ", " in items
    return in_doubt or any(each[1] == "0" for each in thousands)


def read_yaml(path: Path) -> dict[str, Any]:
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
    text = re.sub(
        r"\t+(?=[ \t]*(#.*)?$)", " ", text, flags=re.MULTILINE
    )  # harmless at a line's end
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
    """Builds values from parser events, counting as it goes, so no limit is passed unnoticed."""

    def __init__(self, path: Path, text: str) -> None:
        self.path, self.text = path, text
        self.events: Iterator[Any] = yaml.parse(text, Loader=yaml.SafeLoader)
        self.anchors: dict[str, tuple[Any, int, int]] = {}  # value, size, height
        self.size = self.deepest = 0

    def document(self) -> Any:
        found = None
        for event in self.events:
            if isinstance(event, yaml.NodeEvent):
                if (value := self._value(event, "", 0)) is not None and found is not None:
                    self._refuse(event, "a study file holds one document")
                found = found if value is None else value
        return found

    def _value(self, event: Any, key: str, depth: int) -> Any:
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
        before, deepest, self.deepest = self.size, self.deepest, depth
        self._count(event, 1, depth)
        if isinstance(event, yaml.ScalarEvent):
            value = self._scalar(event, key)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, key, depth + 1) for item in self._items()]
        else:
            value = self._mapping(key, depth)
        if event.anchor:
            self.anchors[event.anchor] = (value, self.size - before, self.deepest - depth)
        self.deepest = max(self.deepest, deepest)
        return value

    def _items(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, parent: str, depth: int) -> dict[str, Any]:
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
        if UNREADABLE in event.value:
            self._refuse(
                event, f"{event.value!r:.60} is in a legacy code page: save the file as UTF-8"
            )
        return str(event.value)

    def _scalar(self, event: Any, key: str) -> Any:
        text = self._text(event)
        if event.style:  # quoted, or a block
            return text
        at = event.start_mark.index
        if re.fullmatch(r"\d,\d{3}", self.text[max(at - 2, 0) : event.end_mark.index]):
            before, after = self.text[max(at - 200, 0) : at], self.text[at : at + 200]
            start, end = re.split(r"[\[{]", before)[-1], re.split(r"[\]}]", after)[0]
            if has_thousands(start + end):
                self._refuse(event, f"{key}: ',{text}' reads as a new item. {NO_THOUSANDS}")
        if len(text) < 100 and _INTEGER.fullmatch(text):
            return int(text)
        if _FLOAT.fullmatch(text):
            return float(text.replace("_", ""))
        return None if text.casefold() in _NULLS else _WORDS.get(text.casefold(), text)

    def _count(self, event: Any, size: int, depth: int) -> None:
        self.size, self.deepest = self.size + size, max(self.deepest, depth)
        if self.size > limits.VALUES:
            self._refuse(
                event, f"over the limit of {limits.VALUES:,} values, with aliases expanded"
            )
        if depth > limits.NESTING:
            self._refuse(event, f"over the limit of {limits.NESTING} levels of nesting")

    def _refuse(self, event: Any, problem: str) -> NoReturn:
        raise InputError(f"{self.path}, line {_line(event)}: {problem}")
