"""The containers of observed data. Each holds one sample, or a batch with one sample a row."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self, TypeVar, cast

import numpy as np

from estimators.basics.arrays import Array, Mask, Rows
from estimators.basics.errors import InputError
from estimators.families import Family
from estimators.families.regression import Effect
from estimators.samples.kinds import Kind
from estimators.samples.plans import Plan

Memo = TypeVar("Memo")
Batch = TypeVar("Batch", bound="Samples")


@dataclass(frozen=True, eq=False)
class Samples(ABC):
    """A batch of samples. Indexing it with a number gives one sample, with 1-D arrays."""

    per_row: ClassVar[tuple[str, ...]]  # The fields that have a row for each sample.

    # Each covariate has a value for every unit, in the order of the sample's other arrays.
    covariates: Mapping[str, Array] = field(default_factory=dict, kw_only=True)
    # What the covariates act on, unless a fit is told otherwise.
    effect: Effect = field(default="time", kw_only=True)
    _memo: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    @abstractmethod
    def kind(self) -> Kind:
        """The kind of data, which decides the methods that apply."""

    @abstractmethod
    def intervals(self) -> "Intervals":
        """Return the same observations in the most general form, as intervals with counts."""

    def compact(self) -> "Intervals":
        """Return the observations as intervals, merging any that are known to be identical.

        Returns
        -------
        Intervals
            As from `intervals`, but perhaps with fewer columns and larger counts.

        Examples
        --------
        >>> import censim
        >>> censim.Grouped([0, 10, 20], [7, 3]).compact().count
        array([7., 3.])
        """
        return self.intervals()

    def __len__(self) -> int:
        return len(getattr(self, self.per_row[0]))

    @property
    def width(self) -> int:
        """The number of columns in one sample: its units, classes or intervals."""
        return int(getattr(self, self.per_row[0]).shape[-1])

    @property
    def plan(self) -> Plan | None:
        """The censoring plan of a complete, Type II or progressive design, and otherwise None."""
        return None

    def __getitem__(self, rows: Rows | int | None) -> Self:
        arrays = {name: getattr(self, name)[rows] for name in self.per_row}
        return self.changed(**arrays, covariates={k: x[rows] for k, x in self.covariates.items()})

    def changed(self, **fields: Any) -> Self:
        """Return the batch with some fields replaced.

        Parameters
        ----------
        **fields
            The new values, under the names of the constructor's parameters.

        Returns
        -------
        Samples
            A new batch of the same class, which shares the other arrays.

        Examples
        --------
        >>> import censim
        >>> censim.Grouped([0, 10, 20], [7, 3]).changed(counts=[5, 5]).counts
        array([5, 5])
        """
        return replace(self, **fields)

    def copy(self) -> Self:
        """Return a copy whose arrays can be written to without changing this batch.

        Returns
        -------
        Samples
            A new batch of the same class.

        Examples
        --------
        >>> import censim
        >>> table = censim.Grouped([0, 10, 20], [7, 3])
        >>> table.copy().counts[0] = 0
        >>> table.counts
        array([7, 3])
        """
        fields: dict[str, Any] = {
            k: x.copy() for k, x in vars(self).items() if isinstance(x, np.ndarray)
        }
        return self.changed(**fields, covariates={k: x.copy() for k, x in self.covariates.items()})

    def shared(self, key: Hashable, compute: Callable[[], Memo]) -> Memo:
        """Compute something once, and keep it for all who are given this same batch.

        The built-in estimators share work in this way. A user's estimator gets its own copy of the
        batch, which starts with nothing kept.

        Parameters
        ----------
        key : hashable
            The name under which the result is kept.
        compute : callable
            A function without arguments, which is called only if the key is new.

        Returns
        -------
        object
            The result of the first call with this key.

        Examples
        --------
        >>> import censim
        >>> table = censim.Grouped([0, 10, 20], [7, 3])
        >>> print(table.shared("total", table.counts.sum))
        10
        """
        if key not in self._memo:
            self._memo[key] = compute()
        result: Memo = self._memo[key]
        return result


@dataclass(frozen=True, eq=False)
class RightCensored(Samples):
    """Exact and right-censored times, as one sample or as a batch with one sample a row.

    An estimator of "complete", "type2" or "right_censored" data receives this. To build one, use
    `sorted` or `smallest`, since the constructor neither sorts nor checks. Indexing a batch with a
    number gives one sample.

    Parameters
    ----------
    time : ndarray
        The times in rising order, with failures before suspensions at a tie. The shape is (n,) or
        (samples, n).
    event : ndarray of bool
        True for a failure and False for a suspension, in the shape of `time`.
    failures : int, optional
        The r of a Type II design, as shorthand for its `plan`. The first r times are then failures,
        and the rest are suspended at the last of them.
    plan : Plan, optional
        The censoring plan of a complete, Type II or progressive design.
    covariates : mapping of str to ndarray, optional
        The values of each covariate, in the shape and order of `time`.
    effect : {"time", "hazard"}, default "time"
        What the covariates act on, unless a fit is told otherwise.
    sorted_by : tuple of ndarray, optional
        The keys by which `sorted` or `smallest` ordered the units, so that a study can put their
        covariates in the same order.

    Examples
    --------
    >>> import censim
    >>> batch = censim.RightCensored.sorted([[8, 3, 5], [2, 9, 4]], [[0, 1, 1], [1, 1, 1]])
    >>> len(batch), batch.n, batch[0].time
    (2, 3, array([3., 5., 8.]))
    >>> censim.fit(batch, "exponential")["mean"].round(2)
    array([8., 5.])
    """

    time: Array
    event: Mask
    plan: Plan | None = None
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
        """Build a sample or a batch from times in any order.

        Parameters
        ----------
        time : array_like
            The times, with shape (n,) or (samples, n).
        event : array_like
            1 or True for a failure, and 0 or False for a suspension, in the shape of `time`.
        covariates : mapping of str to array_like, optional
            The values of each covariate, which are sorted along with the times.

        Returns
        -------
        RightCensored
            The data, with each row in rising order.

        Raises
        ------
        InputError
            If `event` has another shape than `time`, or a value other than 0 and 1.

        Examples
        --------
        >>> import censim
        >>> sample = censim.RightCensored.sorted([8, 3, 5], [0, 1, 1])
        >>> print(sample.time, sample.event)
        [3. 5. 8.] [ True  True False]
        """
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
        """Apply Type II censoring: observe only the smallest lifetimes of each sample.

        Parameters
        ----------
        lifetimes : array_like
            The lifetimes in any order, with shape (n,) or (samples, n).
        failures : int
            How many are observed. The other units are suspended at the last of these.

        Returns
        -------
        RightCensored
            The censored data.

        Raises
        ------
        InputError
            If `failures` is not from 1 to n.

        Examples
        --------
        >>> import censim
        >>> sample = censim.RightCensored.smallest([8, 3, 20, 5], failures=2)
        >>> print(sample.time, sample.event)
        [3. 5. 5. 5.] [ True  True False False]
        """
        time = np.sort(given := np.asarray(lifetimes, dtype=float), axis=-1)
        if not 1 <= failures <= time.shape[-1]:
            raise InputError(f"failures must be from 1 to {time.shape[-1]}, not {failures}")
        time[..., failures:] = time[..., failures - 1, None]
        event = np.broadcast_to(np.arange(time.shape[-1]) < failures, time.shape)
        return cls(time, event, failures, sorted_by=(given,))

    @classmethod
    def planned(cls, failure_times: Array, plan: Plan) -> Self:
        """Build a Type II or progressively censored sample from its failure times and its plan.

        Parameters
        ----------
        failure_times : ndarray
            The r failure times in rising order, with shape (r,) or (samples, r).
        plan : Plan
            The number of units, and how many are withdrawn at each failure.

        Returns
        -------
        RightCensored
            The data, with a column for each unit, whether it failed or was withdrawn.

        Examples
        --------
        >>> import numpy as np
        >>> import censim
        >>> from estimators.samples.plans import Plan
        >>> plan = Plan.progressive([1, 0, 1])
        >>> sample = censim.RightCensored.planned(np.array([3.0, 5.0, 8.0]), plan)
        >>> print(sample.time, sample.removals)
        [3. 3. 5. 8. 8.] [1 0 1]
        """
        event = np.zeros(plan.n, dtype=bool)
        event[plan.n - plan.at_risk] = True
        time = np.empty((*failure_times.shape[:-1], plan.n))
        if plan.is_type2:
            time[..., : plan.failures] = failure_times
            time[..., plan.failures :] = failure_times[..., -1:]
            return cls(time, np.broadcast_to(event, time.shape), plan=plan)
        failure_times.take(np.cumsum(event) - 1, axis=-1, out=time, mode="clip")
        return cls(time, np.broadcast_to(event, time.shape), plan=plan)

    @property
    def n(self) -> int:
        """The number of units in each sample, failed or suspended."""
        return int(self.time.shape[-1])

    @property
    def kind(self) -> Kind:
        """The kind of data: "complete" or "type2" if the plan says so, else "right_censored"."""
        if self.failures is None:
            return "right_censored"
        return "complete" if self.failures == self.n else "type2"

    @property
    def failures(self) -> int | None:
        """The number of failures of a complete or Type II design, and otherwise None."""
        return self.plan.failures if self.plan and self.plan.is_type2 else None

    @property
    def failure_times(self) -> Array:
        """The times of the failures alone, for one sample or for a batch that has a plan."""
        return self.time[self.event].reshape(*self.time.shape[:-1], -1)

    @property
    def removals(self) -> Array:
        """The number of units suspended from each failure up to the next, in the first sample."""
        places = np.flatnonzero(self.event if self.event.ndim == 1 else self.event[0])
        return np.asarray(np.diff(places, append=self.n) - 1)

    def in_order(self) -> bool:
        """Tell whether the times are in rising order, with failures first at a tie.

        Returns
        -------
        bool
            True if that holds in every sample.

        Examples
        --------
        >>> import numpy as np
        >>> import censim
        >>> censim.RightCensored(np.array([5.0, 3.0]), np.array([True, True])).in_order()
        False
        """
        earlier, later = self.time[..., :-1], self.time[..., 1:]
        # A failure that follows a suspension must be strictly later.
        must_rise = self.event[..., 1:] > self.event[..., :-1]
        is_ordered = np.where(must_rise, later > earlier, later >= earlier)
        return bool(np.count_nonzero(is_ordered) == must_rise.size)

    def failure_counts(self) -> Array:
        """Count the failures in each sample of a batch.

        Returns
        -------
        ndarray of int
            One count for each sample.

        Examples
        --------
        >>> import censim
        >>> censim.RightCensored.sorted([[3, 5], [2, 4]], [[1, 0], [1, 1]]).failure_counts()
        array([1, 2])
        """
        if self.failures is not None:
            return np.full(len(self), self.failures)
        return np.asarray(self.shared("failure counts", lambda: self.event.sum(axis=-1)))

    def transformed(self, family: Family) -> Array:
        """Return the times of a batch on the scale on which a family is fitted.

        Parameters
        ----------
        family : Family
            The family. The scale is ln x if it is positive, and otherwise x.

        Returns
        -------
        ndarray
            The transformed times, with shape (samples, n). A Type II design has only its failures,
            and so the shape (samples, r).

        Examples
        --------
        >>> import censim
        >>> from estimators.families import FAMILIES
        >>> batch = censim.RightCensored.smallest([[100, 1, 10]], failures=2)
        >>> batch.transformed(FAMILIES["weibull"]).round(3)
        array([[0.   , 2.303]])
        """
        observed = self.time[:, : self.failures]
        return np.asarray(self.shared(("y", family.positive), lambda: family.transform(observed)))

    def intervals(self) -> "Intervals":
        """Return the same observations as intervals, with a column for each unit.

        Returns
        -------
        Intervals
            The arrays `lower`, `upper`, `count`, `entry` and `ceiling`, as `observations` returns
            them. A failure has equal bounds, and a suspension an infinite upper bound.

        Examples
        --------
        >>> import censim
        >>> sample = censim.RightCensored.smallest([8, 3, 20, 5], failures=2)
        >>> print(sample.intervals().lower, sample.intervals().upper)
        [3. 5. 5. 5.] [ 3.  5. inf inf]
        """
        upper = np.where(self.event, self.time, np.inf)
        seen = Intervals.untruncated(self.time, upper, np.ones_like(upper))
        return seen.changed(covariates=self.covariates, effect=self.effect).copy()

    def compact(self) -> "Intervals":
        """Return the observations as intervals, with the withdrawals at a failure in one column.

        Returns
        -------
        Intervals
            As from `intervals`, but with one count for each withdrawal of a Type II or progressive
            design. Nothing is merged if there are covariates.

        Examples
        --------
        >>> import censim
        >>> sample = censim.RightCensored.smallest([8, 3, 20, 5], failures=2)
        >>> print(sample.compact().upper, sample.compact().count)
        [ 3.  5. inf] [1. 1. 2.]
        """
        if self.covariates or self.plan is None:
            return self.intervals()
        # Each failure is kept, with the first of the units that are withdrawn at it.
        at_failures = self.n - self.plan.at_risk
        kept = np.union1d(at_failures, np.minimum(at_failures + 1, self.n - 1))
        count = np.diff(kept, append=self.n).astype(float)
        time = self.time.take(kept, axis=-1)
        upper = np.where(self.event.take(kept, axis=-1), time, np.inf)
        return Intervals.untruncated(time, upper, np.broadcast_to(count, time.shape))


@dataclass(frozen=True, eq=False)
class Grouped(Samples):
    """Counts in classes, as one sample or as a batch with one sample a row.

    Class i is (bounds[i], bounds[i + 1]]. The data are taken to be truncated to the range of the
    bounds. If they are not, the bounds must span the whole support.

    Parameters
    ----------
    bounds : array_like
        The k + 1 bounds in rising order, which all samples share. The ends can be infinite.
    counts : array_like
        The count in each class, with shape (k,) or (samples, k).
    cap : float, default inf
        The policy limit of capped losses. Those losses are counted in the last class, which is
        open.
    irregular : bool, default False
        Whether a fit must try several starts, since a table that did not come from the family can
        have several optima.
    covariates : mapping, optional
        Leave this empty. For classes with covariates, use `observations`.
    effect : {"time", "hazard"}, default "time"
        This has no effect without covariates.

    Raises
    ------
    InputError
        If the bounds do not rise, or do not match the number of classes.

    Examples
    --------
    >>> import numpy as np
    >>> import censim
    >>> table = censim.Grouped([0, 10, 20, np.inf], [50, 25, 25])
    >>> print(round(censim.fit(table, "exponential")["median"], 2))
    10.0
    """

    bounds: Array
    counts: Array
    cap: float = np.inf
    irregular: bool = False
    per_row = ("counts",)

    def __post_init__(self) -> None:
        object.__setattr__(self, "bounds", np.asarray(self.bounds, dtype=float))
        object.__setattr__(self, "counts", np.asarray(self.counts))
        if self.bounds.shape != (self.width + 1,) or not (self.bounds[1:] > self.bounds[:-1]).all():
            raise InputError(f"{self.width} classes need {self.width + 1} bounds, in rising order")

    @property
    def kind(self) -> Kind:
        """The kind of data, which is always "grouped"."""
        return "grouped"

    def as_truncated(self) -> "Grouped":
        """Return the table as though the losses above `cap` had been dropped and not capped.

        Returns
        -------
        Grouped
            The classes below the cap, which are then truncated there.

        Examples
        --------
        >>> import numpy as np
        >>> import censim
        >>> table = censim.Grouped([0, 10, 20, np.inf], [50, 25, 25], cap=20).as_truncated()
        >>> print(table.bounds, table.counts)
        [ 0. 10. 20.] [50 25]
        """
        kept = int(np.count_nonzero(self.bounds[:-1] < self.cap))
        bounds = np.minimum(self.bounds[: kept + 1], self.cap)
        return Grouped(bounds, self.counts[..., :kept], irregular=self.irregular)

    def intervals(self) -> "Intervals":
        """Return the same observations as intervals, with a column for each class.

        Returns
        -------
        Intervals
            The arrays `lower`, `upper`, `count`, `entry` and `ceiling`, as `observations` returns
            them. The last two hold the first and the last bound.

        Examples
        --------
        >>> import censim
        >>> seen = censim.Grouped([5, 10, 20], [7, 3]).intervals()
        >>> print(seen.lower, seen.upper, seen.count, seen.entry)
        [ 5. 10.] [10. 20.] [7. 3.] [5. 5.]
        """
        bounds, counts = self.bounds, self.counts.astype(float)
        columns = np.broadcast_arrays(bounds[:-1], bounds[1:], counts, bounds[0], bounds[-1])
        lower, upper, count, entry, ceiling = columns
        return Intervals(lower=lower, upper=upper, count=count, entry=entry, ceiling=ceiling)


def truncated_if(as_truncated: bool, samples: Batch) -> Batch:
    """Apply the option `as_truncated`, which concerns grouped losses alone."""
    if not as_truncated or not isinstance(samples, Grouped):
        return samples
    return cast(Batch, samples.shared("as truncated", samples.as_truncated))


@dataclass(frozen=True, eq=False)
class Intervals(Samples):
    """The most general data: intervals with counts, which may be truncated.

    Each column stands for `count` values in (lower, upper], which were seen only because they lie
    in (entry, ceiling]. Equal bounds mean an exact value, and an infinite bound is an open end.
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
        return cls(lower=lower, upper=upper, count=count, entry=entry, ceiling=ceiling)

    @property
    def kind(self) -> Kind:
        return "any" if self.ceiling.min() < np.inf or self.entry.max() > -np.inf else "interval"

    @property
    def plan(self) -> Plan | None:
        """The censoring plan that the data show, if every sample shows the same one."""
        if self.kind == "any" or (self.count % 1 != 0).any():
            return None
        rows = zip(*(np.atleast_2d(x) for x in (self.lower, self.upper, self.count)), strict=True)
        plans = (Plan.inferred_from(*row) for row in rows)
        first = next(plans)
        return first if first and all(plan == first for plan in plans) else None

    def share(self, where: Mask) -> Array:
        """Return the share of each sample's units that are in the columns marked by `where`."""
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
