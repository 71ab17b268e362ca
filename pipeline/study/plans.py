"""This module checks a study's progressive censoring plans as a whole, before any is built."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from estimators.basics.errors import InputError
from estimators.basics.options import parameters_of
from estimators.designs.progressive import Progressive, plan_length
from estimators.designs.scheme import SCHEMES
from estimators.families import FAMILIES
from pipeline.model import limits
from pipeline.study.factorial import Row

# Version 1.1 had `progressive` without these factors.
_NEWER_FACTORS = {"time", "stop", "at_least", "removal_probability"}


def _progressive(rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if SCHEMES[row.get("scheme", "complete")] is Progressive]


def check_plan_sizes(rows: Sequence[Row]) -> None:
    """Refuse plans that would fill the memory once they are spelt out."""
    lengths = [plan_length(row) for row in _progressive(rows)]
    if (total := sum(x for x in lengths if x > limits.SHORT_PLAN)) > limits.LONG_PLANS:
        raise InputError(
            f"factors.removals: the long plans have {total:,.0f} failures in all, which is over "
            f"the limit of {limits.LONG_PLANS:,}"
        )


def withheld_factors(
    written: Mapping[str, Any], rows: Sequence[Row], options: Collection[str]
) -> list[str]:
    """Return the factors that `progressive` leaves to the rest of the study.

    Crossing type1 and progressive with a `time` has always given a plain progressive test. So it
    takes its newer factors only if they are linked to it, or if nothing else would take them all.
    """
    given = {name for row in _progressive(rows) for name in row} & _NEWER_FACTORS
    if not given or given & {*_linked_to_progressive(written)}:
        return []
    schemes = {SCHEMES[row.get("scheme", "complete")] for row in rows} - {Progressive}
    families = {FAMILIES[str(row["family"])] for row in rows if "family" in row}
    taken = {*options, *(name for each in schemes for name in parameters_of(each))}
    taken |= {form.casefold() for each in families for form in each.forms}
    return sorted(given) if given <= taken else []


def _linked_to_progressive(factors: Mapping[str, Any]) -> Iterator[str]:
    """Yield the names in each linked level that sets `scheme: progressive`."""
    for levels in factors.values():
        for level in levels if isinstance(levels, list) else [levels]:
            if isinstance(level, dict):
                names = {str(name).casefold(): value for name, value in level.items()}
                if str(names.get("scheme")).casefold() == "progressive":
                    yield from names
                yield from _linked_to_progressive(level)
