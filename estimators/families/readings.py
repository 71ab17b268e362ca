"""Read targets, with their standard errors, from a fit that is not just a list of parameters.

A Kaplan-Meier curve is such a fit, and so are the fits of two groups side by side. Each answers
simple queries, such as for the restricted mean up to 24. A user's target is a function of those
answers, and `derived` finds its standard error by the delta method.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from estimators.basics.arrays import Array, Real
from estimators.families.base import Family
from estimators.families.formula_target import TargetFormula
from estimators.families.targets import BUILT_IN, TARGETS, Link, Named, parse

# A finite difference moves a reading by this share of its standard error. Where one reading decides
# the place of another, it moves by a whole one: a step curve has no slope on a finer scale.
_NARROW_STEP, _WIDE_STEP = 1e-4, 1.0


@dataclass(frozen=True)
class Query:
    """A target by name, or a kind of target such as "sf" with the place `at` which to read it."""

    name: str
    at: Real | None = None
    covariates: Mapping[str, Real] = field(default_factory=dict)

    @classmethod
    def of(cls, kind: str, at: Real, covariates: Mapping[str, Real] | None = None) -> "Query":
        """Ask by name if the place is one number, since some estimators know only names."""
        definition = BUILT_IN[kind]
        if np.ndim(at) == 0 and definition.number and definition.number.holds(at):
            return cls(str(Named(kind, definition, (float(at),))), None, covariates or {})
        return cls(kind, at, covariates or {})

    @property
    def kind_and_place(self) -> tuple[str, Real | None]:
        """For example ("sf", 100), or ("mean", None)."""
        if self.at is None and (named := parse(self.name)):
            return named.kind, next(iter(named.numbers), None)
        return self.name, self.at

    @property
    def key(self) -> Hashable:
        places = {"": self.at, **self.covariates}
        return self.name, *((k, np.asarray(x, float).tobytes()) for k, x in sorted(places.items()))


class Reading(NamedTuple):
    """The estimate of one target in each row of a batch, and how it moves with the data.

    `moves` has the shape (row, column). Each column stands for an independent error of variance 1,
    and holds the change that this error makes in the estimate. Readings from one `source` have the
    same columns, and those from different sources are independent.
    """

    value: Array
    moves: Array | None = None
    source: Hashable = None
    is_alone: bool = False  # Its one column is a standard error, with no known covariances.
    # It may have limits that are better than Wald's, as a function of z and the scale to work on.
    limits: Callable[[float, Link], Array] | None = None
    # The value, but with ±∞ in place of NaN for a quantile that lies beyond the end of its curve.
    extended: Array | None = None

    @classmethod
    def alone(cls, value: Array, se: Array | None) -> "Reading":
        return cls(value, None if se is None else np.asarray(se)[..., None], is_alone=True)

    @property
    def se(self) -> Array | None:
        if self.moves is None:
            return None
        return np.asarray(np.hypot.reduce(self.moves, axis=-1, initial=0))


Ask = Callable[[Query], Real]  # It returns the estimate in each row.


class Reader(Protocol):
    """A fit that answers queries."""

    def read(self, query: Query, family: Family) -> Reading | None:
        """Return the answer, or None if this kind of fit has none."""


class _Unanswered(Exception):
    """A target has asked for something that the fit does not give."""


class _AsDistribution:
    """What a target in Python is given in place of a distribution."""

    def __init__(self, ask: Ask, family: Family) -> None:
        self._ask, self._family = ask, family

    def __getitem__(self, target: str) -> Real:
        return self._ask(Query(self._family.target_name(target)))

    def quantile(self, p: Real) -> Real:
        return self._ask(Query.of("q", p))

    def log_sf(self, x: Real) -> Real:
        return np.log(self._ask(Query.of("sf", x)))

    def log_pdf(self, x: Real) -> Real:
        return np.log(self._ask(Query.of("hazard", x))) + self.log_sf(x)

    def __getattr__(self, name: str) -> Any:
        raise _Unanswered


def read_through(
    query: Query, family: Family, read_simple: Callable[[Query], Reading | None]
) -> Reading | None:
    """Answer a query. A user's target is derived from the simple ones that it reads."""
    if query.name in family.forms or query.name not in TARGETS.own:
        return read_simple(query)

    def evaluated(name: str, ask: Ask) -> Real:
        def ask_further(inner: Query) -> Real:
            is_own = inner.name in TARGETS.own and inner.name not in family.forms
            return evaluated(inner.name, ask) if is_own else ask(inner)

        function = TARGETS.own[name].value
        if not isinstance(function, TargetFormula):
            return function(_AsDistribution(ask_further, family))
        forms = {form.casefold(): form for form in family.forms}
        return function.evaluated(
            family,
            lambda word: ask_further(Query(forms.get(word) or str(parse(word) or word))),
            lambda *call: ask(Query.of(*call)),
        )

    return derived(lambda ask: evaluated(query.name, ask), read_simple)


def derived(
    function: Callable[[Ask], Real], read: Callable[[Query], Reading | None]
) -> Reading | None:
    """Return a function of some readings, with its moves, or None if one of them is absent.

    The function may return several quantities, along a first axis.
    """
    known: dict[Hashable, Reading] = {}

    def evaluated(replaced: Mapping[Hashable, Array]) -> Array:
        def ask(query: Query) -> Real:
            if (key := query.key) not in known:
                if (reading := read(query)) is None:
                    raise _Unanswered
                known[key] = reading
            return replaced.get(key, known[key].value)

        return np.asarray(function(ask), dtype=float)

    def slope(key: Hashable, step: Array) -> Array:
        change = evaluated({key: known[key].value + step}) - evaluated(
            {key: known[key].value - step}
        )
        return np.where(step == 0, 0, change / (2 * step))

    try:
        value = evaluated({})
    except _Unanswered:
        return None
    used = dict(known)
    unbounded = {key: each.extended for key, each in used.items() if each.extended is not None}
    extended = evaluated(unbounded) if unbounded else None
    if not _have_joint_errors(list(used.values())):
        return Reading(value, extended=extended) if used else None
    moves: dict[Hashable, Array] = {}
    for key, each in used.items():
        assert each.se is not None
        assert each.moves is not None
        n_known, gradient = len(known), slope(key, _NARROW_STEP * each.se)
        if len(known) > n_known:
            gradient = slope(key, _WIDE_STEP * each.se)
        moves[each.source] = moves.get(each.source, 0) + gradient[..., None] * each.moves
    is_alone = len(moves) > 1 or any(each.is_alone for each in used.values())
    columns = np.concatenate(list(moves.values()), axis=-1)
    return Reading(value, columns, is_alone=is_alone, extended=extended)


def _have_joint_errors(readings: list[Reading]) -> bool:
    """Tell whether the covariance of every two of the readings is known."""
    sources = [each.source for each in readings]
    if any(each.is_alone and sources.count(each.source) > 1 for each in readings):
        return False
    return bool(readings) and all(x.moves is not None and x.value.ndim == 1 for x in readings)


@dataclass(frozen=True)
class Patchwork:
    """The readers of some rows of a batch each, as one reader of the whole batch."""

    parts: list[tuple[Array, Reader]]  # A row of −1 is one whose answers are not wanted.
    size: int

    def read(self, query: Query, family: Family) -> Reading | None:
        answers = ((rows, x.read(_of_rows(query, rows), family)) for rows, x in self.parts)
        found = [(rows, reading) for rows, reading in answers if reading is not None]
        return patched(found, self.size) if found else None


def _of_rows(query: Query, rows: Array) -> Query:
    """Return the query for some rows, if its place differs from row to row."""
    at = np.asarray(query.at)
    return replace(query, at=at[..., rows]) if at.ndim and at.shape[-1] > 1 else query


def patched(parts: list[tuple[Array, Reading]], size: int) -> Reading:
    """Put together the readings of some rows each. Any other row is NaN, and row −1 is dropped."""
    first = parts[0][1]
    # One spare row at the end receives whatever is meant for row −1.
    value = np.full((*first.value.shape[:-1], size + 1), np.nan)
    extended = value.copy()
    widths = [each.moves.shape[-1] for _, each in parts if each.moves is not None]
    moves = np.full((size + 1, max(widths)), np.nan) if widths and value.ndim == 1 else None
    for rows, each in parts:
        value[..., rows] = each.value
        extended[..., rows] = each.value if each.extended is None else each.extended
        if moves is not None and each.moves is not None:
            moves[rows] = 0
            moves[rows, : each.moves.shape[-1]] = each.moves

    def limits(z: float, link: Link) -> Array:
        ends = np.full((2, size + 1), np.nan)
        for rows, each in parts:
            if each.limits:
                ends[:, rows] = each.limits(z, link)
        return ends[:, :size]

    return Reading(
        value[..., :size],
        None if moves is None else moves[:size],
        source=first.source,
        is_alone=any(each.is_alone for _, each in parts),
        limits=limits if any(each.limits for _, each in parts) else None,
        extended=extended[..., :size],
    )
