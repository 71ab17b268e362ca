"""Cross the factors into rows of settings, without knowing what any of them means."""

import json
import math
import re
from collections.abc import Collection, Iterator, Mapping
from itertools import product
from types import MappingProxyType
from typing import Any

from estimators.basics.errors import InputError, choose
from pipeline.model import limits
from pipeline.model.study import digest
from pipeline.model.text import level_text
from pipeline.simulate.definitions import REGISTRIES
from pipeline.study.settings import mapping

Row = dict[str, Any]
_BY_PARAMETER = "fixed", "priors"


def cross(factors: Mapping[str, Any], list_valued: Collection[str]) -> Iterator[Row]:
    """Every combination. A factor in `list_valued` has lists for levels, such as class bounds."""
    factors = _marked(factors, {})
    if (size := _count(factors, list_valued)) > limits.SCENARIOS:
        raise InputError(f"factors: {size:,} scenarios are over the limit of {limits.SCENARIOS:,}")
    return _rows(factors, list_valued)


def _marked(factors: Mapping[str, Any], around: Mapping[str, Any]) -> dict[str, Any]:
    """Mark the mappings that are levels of `fixed` or `priors`, at any depth of linking.

    Other mappings link factors. These name a parameter whose true value is set beside them, or
    among the factors `around`.
    """
    marked = {}
    for name, value in factors.items():
        others = {**around, **{key: x for key, x in factors.items() if key != name}}
        levels = value if isinstance(value, list) else [value]
        keys = [str(key).casefold() for x in levels if isinstance(x, dict) for key in x]
        if not keys:
            marked[name] = value
        elif str(name).casefold() in _BY_PARAMETER and any(
            [*levels_named(x, others)] for x in keys
        ):
            marked[name] = [MappingProxyType(x) if isinstance(x, dict) else x for x in levels]
        else:
            marked[name] = [_marked(x, others) if isinstance(x, dict) else x for x in levels]
    return marked


def _levels(name: str, value: Any, list_valued: Collection[str]) -> list[Any]:
    if value == []:
        raise InputError(f"factors.{name}: [] is an empty list. Give it at least one level")
    if name in list_valued and _is_list_with_gaps(value):
        raise InputError(
            f"factors.{name}: {json.dumps(value)} could be one list with a gap, or several "
            f"scenarios. For one list, fill each null with a value that has no effect, such as 0 "
            f"for a floor. For scenarios, bracket each list: "
            f"{json.dumps([each if each is None else [each] for each in value])}"
        )
    if isinstance(value, list) and (name not in list_valued or any(map(_is_a_level, value))):
        return value
    return [value]


def _is_list_with_gaps(value: Any) -> bool:
    given = [each for each in value if each is not None] if isinstance(value, list) else []
    return bool(given) and len(given) < len(value) and not any(map(_is_a_level, given))


def _is_a_level(item: Any) -> bool:
    """Of a factor whose levels are lists: a list, a mapping, or a removal plan in words."""
    return isinstance(item, list | dict | None) or bool(
        re.match(r"\(|(first|last|middle|even)$", str(item).casefold())
    )


def levels_named(name: str, factors: Any) -> Iterator[Any]:
    """Of a factor, at any depth of linking."""
    if isinstance(factors, list):
        for level in factors:
            yield from levels_named(name, level)
    for key, value in factors.items() if isinstance(factors, Mapping) else ():
        if str(key).casefold() == name:
            yield from value if isinstance(value, list) else [value]
        yield from levels_named(name, value)


def _count(factors: Mapping[str, Any], list_valued: Collection[str]) -> int:
    return math.prod(
        sum(
            _count(level, list_valued) if isinstance(level, dict) else 1
            for level in _levels(name, value, list_valued)
        )
        for name, value in factors.items()
    )


def _rows(factors: Mapping[str, Any], list_valued: Collection[str]) -> Iterator[Row]:
    columns = []
    for written, value in factors.items():
        name, seen = str(written).casefold(), set()
        column: list[Row] = []
        for level in _levels(name, value, list_valued):
            if (key := _spelling(level)) in seen:
                raise InputError(f"factors.{name}: the level {level_text(level)} is repeated")
            seen.add(key)
            column.extend(
                _rows(level, list_valued) if isinstance(level, dict) else [{name: _plain(level)}]
            )
        columns.append(column)
    for parts in product(*columns):
        row: Row = {}
        for name, level in (item for part in parts for item in part.items()):
            if level is None:  # drops an inherited factor
                continue
            if name in row:
                raise InputError(f"factors.{name} is set twice, to {row[name]!r} and to {level!r}")
            row[name] = level
        yield row


def _plain(level: Any) -> Any:
    return dict(level) if isinstance(level, Mapping) else level


def _spelling(level: Any) -> str:
    """Equal for levels that mean the same, such as 20 and 20.0, or Normal and normal."""
    if isinstance(level, str):
        try:
            return level_text(float(level))
        except ValueError:
            return level.casefold()
    return digest(level) if isinstance(level, Mapping | list | tuple) else level_text(level)


def without_excluded(rows: list[Row], rules: Any) -> tuple[list[Row], list[Row]]:
    """Drop the rows that match every key of some rule. A list matches any of its items.

    Returns the other rows, and the rules that match none.
    """
    if not isinstance(rules, list | None):
        raise InputError(f"exclude: {rules!r} must be a list, such as [{{family: sev, n: 20}}]")
    names = dict.fromkeys(name for row in rows for name in row)
    spelt: dict[str, dict[str, set[int]]] = {}  # factor → level → rows
    excluded: set[int] = set()
    idle = []
    for rule in rules or ():
        matches = []
        for key, value in mapping(rule, "exclude").items():
            name = choose(key, names, f"exclude: {key}: {value!r}: the factor")
            if name not in spelt:
                spelt[name] = {}
                for index, row in enumerate(rows):
                    spelt[name].setdefault(_spelling(row.get(name)), set()).add(index)
            levels = [_spelling(level) for level in (value if isinstance(value, list) else [value])]
            if name in ("family", "scheme"):
                _check_names(name, levels)
            matches.append(set[int]().union(*(spelt[name].get(level, ()) for level in levels)))
        if not matches:
            raise InputError("exclude: a rule is empty. Give it a factor and a level")
        if not (matched := set.intersection(*matches)):
            idle.append(rule)
        excluded |= matched
    if len(excluded) == len(rows):
        raise InputError("exclude: the rules leave no scenario")
    return [row for index, row in enumerate(rows) if index not in excluded], idle


def _check_names(kind: str, levels: list[str]) -> None:
    for level in levels:
        REGISTRIES[kind].resolve(level, f"exclude.{kind}")
