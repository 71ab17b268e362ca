"""Batches of samples, one sample a row."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal, Self, TypeVar, cast

import numpy as np

from estimators.basics.arrays import Array, Mask, Rows
from estimators.basics.errors import InputError
from estimators.families import Family
from estimators.families.regression import Effect
from estimators.samples.plans import Plan

Kind = Literal["complete", "type2", "right_censored", "interval", "grouped", "any"]
Memo = TypeVar("Memo")
Batch = TypeVar("Batch", bound="Samples")

# Each kind of data is a special case of the one it maps to. "any" adds truncation.
_WIDER: dict[Kind, Kind] = {
    "complete": "type2",
    "type2": "right_censored",
    "right_censored": "interval",
    "interval": "any",
    "grouped": "any",
}
KIND_IN_WORDS: dict[Kind, str] = {
    "complete": "complete data",
    "type2": "complete or Type II censored data",
    "right_censored": "exact or right-censored data",
    "interval": "censored data without truncation",
    "grouped": "grouped data",
    "any": "truncated data",
}


def is_case_of(kind: Kind, wider: Kind) -> bool:
    return kind == wider or (kind in _WIDER and is_case_of(_WIDER[kind], wider))


@dataclass(frozen=True, eq=False)
class Samples(ABC):
    """A batch. Indexing it with a number gives one sample, whose arrays are one-dimensional."""

    per_row: ClassVar[tuple[str, ...]]

    # Each has a value for every unit, in the order of the sample's other arrays.
    covariates: Mapping[str, Array] = field(default_factory=dict, kw_only=True)
    effect: Effect = field(default="time", kw_only=True)  # which a fit assumes, unless told another
    _memo: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    @abstractmethod
    def kind(self) -> Kind: ...

    @abstractmethod
    def intervals(self) -> "Intervals":
        """The same observations in the most general form."""

    def compact(self) -> "Intervals":
        """The same, with counts for suspensions that are known to tie."""
        return self.intervals()

    def __len__(self) -> int:
        return len(getattr(self, self.per_row[0]))

    @property
    def width(self) -> int:
        """How many numbers describe one sample."""
        return int(getattr(self, self.per_row[0]).shape[-1])

    @property
    def plan(self) -> Plan | None:
        """If observation follows the failures alone, as under Type II or progressive censoring."""
        return None

    def __getitem__(self, rows: Rows | int | None) -> Self:
        arrays = {name: getattr(self, name)[rows] for name in self.per_row}
        return self.changed(**arrays, covariates={k: x[rows] for k, x in self.covariates.items()})

    def changed(self, **fields: Any) -> Self:
        """Return the batch with some fields replaced."""
        return replace(self, **fields)

    def copy(self) -> Self:
        fields: dict[str, Any] = {
            k: x.copy() for k, x in vars(self).items() if isinstance(x, np.ndarray)
        }
        return self.changed(**fields, covariates={k: x.copy() for k, x in self.covariates.items()})

    def shared(self, key: Hashable, compute: Callable[[], Memo]) -> Memo:
        """Compute something once for all the estimators that see this batch."""
        if key not in self._memo:
            self._memo[key] = compute()
        result: Memo = self._memo[key]
        return result


@dataclass(frozen=True, eq=False)
class RightCensored(Samples):
    """Times in rising order, with failures before suspensions at a tie.

    `plan` is set where the design has one. `failures=r` is short for a plan of Type II: the first
    r times are then failures, and the rest are suspended at the last of them.
    """

    time: Array
    event: Mask
    plan: Plan | None = None
    # Where `sorted` or `smallest` has moved the units: the values that they were sorted by.
    sorted_by: tuple[Array, ...] = field(default=(), repr=False)
    per_row = ("time", "event")

    def __init__(
        self,
        time: Array,
        event: Mask,
        failures: int | None = None,
        *,
        plan: Plan | None = None,
        covariates: Mapping[str, Array] | None = None,
        effect: Effect = "time",
        sorted_by: tuple[Array, ...] = (),
    ) -> None:
        plan = plan if failures is None else Plan(np.shape(time)[-1], failures)
        vars(self).update(time=time, event=event, plan=plan, sorted_by=sorted_by)
        vars(self).update(covariates=covariates or {}, effect=effect, _memo={})

    @classmethod
    def sorted(cls, time: Array, event: Mask, covariates: Mapping[str, Any] | None = None) -> Self:
        """Build a batch from times in any order."""
        columns = {
            k: np.broadcast_to(np.asarray(x, float), np.shape(time))
            for k, x in (covariates or {}).items()
        }
        batch = cls(
            np.asarray(time, dtype=float), np.asarray(event, dtype=bool), covariates=columns
        )
        if batch.event.shape != batch.time.shape:
            raise InputError(f"time has the shape {batch.time.shape}, and event {np.shape(event)}")
        if batch.event is not event and (batch.event != event).any():
            raise InputError("the event must be 1 (failed) or 0")
        if batch.in_order():
            return batch
        order = np.lexsort(keys := (~batch.event, batch.time), axis=-1)
        time, event = (np.take_along_axis(x, order, -1) for x in (batch.time, batch.event))
        columns = {name: np.take_along_axis(x, order, -1) for name, x in columns.items()}
        return cls(time, event, covariates=columns, sorted_by=keys)

    @classmethod
    def smallest(cls, lifetimes: Array, failures: int) -> Self:
        """Observe only the `failures` smallest lifetimes of each row."""
        time = np.sort(given := np.asarray(lifetimes, dtype=float), axis=-1)
        if not 1 <= failures <= time.shape[-1]:
            raise InputError(f"failures must be from 1 to {time.shape[-1]}, not {failures}")
        time[..., failures:] = time[..., failures - 1, None]
        event = np.broadcast_to(np.arange(time.shape[-1]) < failures, time.shape)
        return cls(time, event, failures, sorted_by=(given,))

    @classmethod
    def planned(cls, failure_times: Array, plan: Plan) -> Self:
        """From the failures alone, in rising order. Each withdrawn unit gets a place."""
        event = np.zeros(plan.n, dtype=bool)
        event[plan.n - plan.at_risk] = True
        time = np.empty((*failure_times.shape[:-1], plan.n))
        if plan.is_type2:
            time[..., : plan.failures], time[..., plan.failures :] = (
                failure_times,
                failure_times[..., -1:],
            )
            return cls(time, np.broadcast_to(event, time.shape), plan=plan)
        failure_times.take(np.cumsum(event) - 1, axis=-1, out=time, mode="clip")
        return cls(time, np.broadcast_to(event, time.shape), plan=plan)

    @property
    def n(self) -> int:
        return int(self.time.shape[-1])

    @property
    def kind(self) -> Kind:
        if self.failures is None:
            return "right_censored"
        return "complete" if self.failures == self.n else "type2"

    @property
    def failures(self) -> int | None:
        """The number of failures of a complete or Type II design, and otherwise None."""
        return self.plan.failures if self.plan and self.plan.is_type2 else None

    @property
    def failure_times(self) -> Array:
        """Of one sample, or of a batch with a plan."""
        return self.time[self.event].reshape(*self.time.shape[:-1], -1)

    @property
    def removals(self) -> Array:
        """How many units leave at each failure, or before the next."""
        places = np.flatnonzero(self.event if self.event.ndim == 1 else self.event[0])
        return np.asarray(np.diff(places, append=self.n) - 1)

    def in_order(self) -> bool:
        earlier, later = self.time[..., :-1], self.time[..., 1:]
        resumes = self.event[..., 1:] > self.event[..., :-1]
        return bool(
            np.count_nonzero(np.where(resumes, later > earlier, later >= earlier)) == resumes.size
        )

    def failure_counts(self) -> Array:
        if self.failures is not None:
            return np.full(len(self), self.failures)
        return np.asarray(self.shared("failure counts", lambda: self.event.sum(axis=-1)))

    def transformed(self, family: Family) -> Array:
        """The times on the family's scale, without the suspensions of a Type II design."""
        observed = self.time[:, : self.failures]
        return np.asarray(self.shared(("y", family.positive), lambda: family.transform(observed)))

    def intervals(self) -> "Intervals":
        upper = np.where(self.event, self.time, np.inf)
        seen = Intervals.untruncated(self.time, upper, np.ones_like(upper))
        return seen.changed(covariates=self.covariates, effect=self.effect).copy()

    def compact(self) -> "Intervals":
        if self.covariates:
            return self.intervals()
        kept = slice(None if self.failures is None else self.failures + 1)
        time = self.time[..., kept]
        count = np.ones(time.shape[-1])
        count[-1] += self.n - len(count)
        upper = np.where(self.event[..., kept], time, np.inf)
        return Intervals.untruncated(time, upper, np.broadcast_to(count, time.shape))


@dataclass(frozen=True, eq=False)
class Grouped(Samples):
    """Counts in the classes (bounds[i], bounds[i + 1]], which fill the truncation window.

    `cap` is the policy limit of capped losses: they sit in the last class, which is open.
    """

    bounds: Array
    counts: Array
    cap: float = np.inf
    irregular: bool = False  # a user's own table can have any shape, and so several best fits
    per_row = ("counts",)

    def __post_init__(self) -> None:
        object.__setattr__(self, "bounds", np.asarray(self.bounds, dtype=float))
        object.__setattr__(self, "counts", np.asarray(self.counts))
        if self.bounds.shape != (self.width + 1,) or not (self.bounds[1:] > self.bounds[:-1]).all():
            raise InputError(f"{self.width} classes need {self.width + 1} bounds, in rising order")

    @property
    def kind(self) -> Kind:
        return "grouped"

    def as_truncated(self) -> "Grouped":
        """Read the losses above the cap as though they had been dropped."""
        kept = int(np.count_nonzero(self.bounds[:-1] < self.cap))
        bounds = np.minimum(self.bounds[: kept + 1], self.cap)
        return Grouped(bounds, self.counts[..., :kept], irregular=self.irregular)

    def intervals(self) -> "Intervals":
        bounds, counts = self.bounds, self.counts.astype(float)
        columns = np.broadcast_arrays(bounds[:-1], bounds[1:], counts, bounds[0], bounds[-1])
        lower, upper, count, entry, ceiling = columns
        return Intervals(lower, upper, count, entry, ceiling)


def truncated_if(as_truncated: bool, samples: Batch) -> Batch:
    """Apply the option `as_truncated`, which concerns grouped losses alone."""
    if not as_truncated or not isinstance(samples, Grouped):
        return samples
    return cast(Batch, samples.shared("as truncated", samples.as_truncated))


@dataclass(frozen=True, eq=False)
class Intervals(Samples):
    """`count` values in (lower, upper], seen only because they lie in (entry, ceiling].

    Equal ends mean an exact value, and an infinite end is open.
    """

    lower: Array
    upper: Array
    count: Array
    entry: Array
    ceiling: Array
    per_row = ("lower", "upper", "count", "entry", "ceiling")

    @classmethod
    def untruncated(cls, lower: Array, upper: Array, count: Array) -> Self:
        entry, ceiling = (np.broadcast_to(end, lower.shape) for end in (-np.inf, np.inf))
        return cls(lower, upper, count, entry, ceiling)

    @property
    def kind(self) -> Kind:
        return "any" if self.ceiling.min() < np.inf or self.entry.max() > -np.inf else "interval"

    @property
    def plan(self) -> Plan | None:
        if self.kind == "any" or (self.count % 1 != 0).any():
            return None
        rows = zip(*(np.atleast_2d(x) for x in (self.lower, self.upper, self.count)), strict=True)
        plans = (Plan.seen_in(*row) for row in rows)
        first = next(plans)
        return first if first and all(plan == first for plan in plans) else None

    def share(self, where: Mask) -> Array:
        """Of each sample's units."""
        return np.asarray((self.count * where).sum(axis=-1) / self.count.sum(axis=-1))

    def intervals(self) -> "Intervals":
        return self


@dataclass(frozen=True, eq=False)
class Objects(Samples):
    """The replicates of a mechanism, each of which can be anything."""

    items: Sequence[Any]
    mechanism: str
    per_row = ("items",)

    @property
    def kind(self) -> Any:
        return self.mechanism

    def intervals(self) -> Intervals:
        raise InputError(f"the data of the mechanism '{self.mechanism}' are not lifetimes")

    def __getitem__(self, rows: Any) -> Any:
        return self.items[rows] if isinstance(rows, int) else super().__getitem__(rows)

    def copy(self) -> Self:
        return self.changed(items=deepcopy(self.items))
