"""This module expands the factors of a study into the rows of a full factorial design.

A level that is a mapping links factors: `{family: weibull, shape: [1, 2]}` is crossed within
itself, so those shapes go with that family alone. The module `scenarios` interprets the rows.
"""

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

Row = dict[str, Any]  # one level of each factor
_KEYED_BY_PARAMETER = "fixed", "priors", "adjust"  # options that map parameters to settings


def cross(factors: Mapping[str, Any], list_valued: Collection[str]) -> Iterator[Row]:
    """Return every combination of levels, after checking that there are not too many.

    For a factor in `list_valued`, a single level is itself a list, such as the bounds of classes.
    """
    factors = _mark_literal_mappings(factors, {})
    if (size := _count_rows(factors, list_valued)) > limits.SCENARIOS:
        raise InputError(f"factors: {size:,} scenarios are over the limit of {limits.SCENARIOS:,}")
    return _rows(factors, list_valued)


def _mark_literal_mappings(
    factors: Mapping[str, Any], enclosing: Mapping[str, Any]
) -> dict[str, Any]:
    """Wrap in MappingProxyType the mappings that are values of an option such as `fixed`.

    A plain dict links factors, so the wrapper keeps these from being expanded. They are recognised
    by naming a parameter that is also a factor, at the same depth or among the `enclosing` ones.
    A formula of `adjust` is also recognised by naming the estimate that it replaces.
    """
    marked = {}
    for name, value in factors.items():
        others = {**enclosing, **{key: x for key, x in factors.items() if key != name}}
        levels = value if isinstance(value, list) else [value]
        keys = [str(key).casefold() for x in levels if isinstance(x, dict) for key in x]
        if not keys:
            marked[name] = value
        elif str(name).casefold() in _KEYED_BY_PARAMETER and (
            any(list(levels_named(key, others)) for key in keys)
            or any(
                str(k) in str(x)
                for level in levels
                if isinstance(level, dict)
                for k, x in level.items()
                if name == "adjust"
            )
        ):
            marked[name] = [MappingProxyType(x) if isinstance(x, dict) else x for x in levels]
        else:
            marked[name] = [
                _mark_literal_mappings(x, others) if isinstance(x, dict) else x for x in levels
            ]
    return marked


def _levels(name: str, value: Any, list_valued: Collection[str]) -> list[Any]:
    """Return a factor's levels as a list, even if it has only one."""
    if value == []:
        raise InputError(f"factors.{name}: [] is an empty list. Give it at least one level")
    if name in list_valued and _is_list_with_gaps(value):
        raise InputError(
            f"factors.{name}: {json.dumps(value)} could be one list with a gap, or several "
            f"scenarios. For one list, fill each null with a value that has no effect, such as 0 "
            f"for a floor. For scenarios, bracket each list: "
            f"{json.dumps([each if each is None else [each] for each in value])}"
        )
    if isinstance(value, list) and (name not in list_valued or any(map(_is_whole_level, value))):
        return value
    return [value]


def _is_list_with_gaps(value: Any) -> bool:
    """Tell whether a list mixes nulls with plain values, which makes it ambiguous."""
    given = [each for each in value if each is not None] if isinstance(value, list) else []
    return bool(given) and len(given) < len(value) and not any(map(_is_whole_level, given))


def _is_whole_level(item: Any) -> bool:
    """Tell whether an item of a list-valued factor is a level, and not an element of one.

    A level is a list, a mapping, null, or a removal plan in shorthand, such as "last".
    """
    return isinstance(item, list | dict | None) or bool(
        re.match(r"\(|(first|last|middle|even|binomial)$", str(item).casefold())
    )


def levels_named(name: str, factors: Any) -> Iterator[Any]:
    """Yield every level of the named factor, at any depth of linking."""
    if isinstance(factors, list):
        for level in factors:
            yield from levels_named(name, level)
    elif isinstance(factors, Mapping):
        for key, value in factors.items():
            if str(key).casefold() == name:
                yield from value if isinstance(value, list) else [value]
            yield from levels_named(name, value)


def _count_rows(factors: Mapping[str, Any], list_valued: Collection[str]) -> int:
    """Count the combinations without building them."""
    return math.prod(
        sum(
            _count_rows(level, list_valued) if isinstance(level, dict) else 1
            for level in _levels(name, value, list_valued)
        )
        for name, value in factors.items()
    )


def _rows(factors: Mapping[str, Any], list_valued: Collection[str]) -> Iterator[Row]:
    """Yield each combination of levels, expanding linked factors recursively."""
    columns = []
    for written, value in factors.items():
        name, seen = str(written).casefold(), set()
        column: list[Row] = []
        for level in _levels(name, value, list_valued):
            if (key := _level_key(level)) in seen:
                raise InputError(f"factors.{name}: the level {level_text(level)} is repeated")
            seen.add(key)
            if isinstance(level, dict):
                column.extend(_rows(level, list_valued))
            else:
                column.append({name: _plain(level)})
        columns.append(column)
    for parts in product(*columns):
        row: Row = {}
        for name, level in (item for part in parts for item in part.items()):
            if level is None:  # a null level drops an inherited factor
                continue
            if name in row:
                raise InputError(f"factors.{name} is set twice, to {row[name]!r} and to {level!r}")
            row[name] = level
        yield row


def _plain(level: Any) -> Any:
    """Undo the wrapping of `_mark_literal_mappings`."""
    return dict(level) if isinstance(level, Mapping) else level


def _level_key(level: Any) -> str:
    """Return a key that is equal for equivalent levels, as 20 and 20.0, or Normal and normal."""
    if isinstance(level, str):
        try:
            return level_text(float(level))
        except ValueError:
            return level.casefold()
    return digest(level) if isinstance(level, Mapping | list | tuple) else level_text(level)


def without_excluded(rows: list[Row], rules: Any) -> tuple[list[Row], list[Row]]:
    """Drop the rows that match every key of some rule. A list matches any of its items.

    Return the remaining rows, and the rules that matched no row.
    """
    if not isinstance(rules, list | None):
        raise InputError(f"exclude: {rules!r} must be a list, such as [{{family: sev, n: 20}}]")
    names = dict.fromkeys(name for row in rows for name in row)
    rows_by_level: dict[str, dict[str, set[int]]] = {}  # factor → level → rows
    excluded: set[int] = set()
    unmatched = []
    for rule in rules or ():
        matches = []
        for key, value in mapping(rule, "exclude").items():
            name = choose(key, names, f"exclude: {key}: {value!r}: the factor")
            if name not in rows_by_level:
                rows_by_level[name] = {}
                for index, row in enumerate(rows):
                    rows_by_level[name].setdefault(_level_key(row.get(name)), set()).add(index)
            levels = [
                _level_key(level) for level in (value if isinstance(value, list) else [value])
            ]
            if name in ("family", "scheme"):
                _check_names(name, levels)
            matches.append(
                set[int]().union(*(rows_by_level[name].get(level, ()) for level in levels))
            )
        if not matches:
            raise InputError("exclude: a rule is empty. Give it a factor and a level")
        if not (matched := set.intersection(*matches)):
            unmatched.append(rule)
        excluded |= matched
    if len(excluded) == len(rows):
        raise InputError("exclude: the rules leave no scenario")
    return [row for index, row in enumerate(rows) if index not in excluded], unmatched


def _check_names(kind: str, levels: list[str]) -> None:
    """Raise InputError for a level that is not a known family or scheme."""
    for level in levels:
        REGISTRIES[kind].resolve(level, f"exclude.{kind}")
