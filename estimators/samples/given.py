"""Validate a user's own data, and convert them to the form that a method needs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from estimators.basics.arrays import Array, Mask
from estimators.basics.errors import InputError
from estimators.families import Family
from estimators.families.regression import without_covariates
from estimators.samples.batches import Grouped, Intervals, RightCensored, Samples
from estimators.samples.counts import MOST_EXPANDED, traits_shown
from estimators.samples.kinds import KINDS_OF_INTERVALS, Kind, is_case_of, traits_allowed
from estimators.samples.plans import Plan

_TRAIT_IN_WORDS = {
    "entry": "these are truncated",
    "ceiling": "these are truncated on the right",
    "interval": "these include interval-censored values",
    "left": "these include left-censored values",
    "right": "these include right-censored values",
}


class RowError(InputError):
    """One observation is wrong. `index` counts from 0."""

    def __init__(self, index: int, column: str, problem: str) -> None:
        super().__init__(f"observation {index + 1}: {problem}")
        self.index, self.column, self.problem = index, column, problem


def observations(
    time: ArrayLike | None = None,
    event: ArrayLike | None = None,
    *,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    count: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    ceiling: ArrayLike | None = None,
    covariates: Mapping[str, ArrayLike] | None = None,
) -> Intervals:
    """Describe censored, truncated or grouped data, for `fit` and `confidence_set`.

    Give either `time`, with `event` if some are censored, or both `lower` and `upper`. The arrays
    broadcast against each other. Two-dimensional arrays are a batch with one sample a row.

    Parameters
    ----------
    time : array_like, optional
        The times of failure or suspension.
    event : array_like, optional
        1 for a failure and 0 for a suspension. By default all are failures.
    lower, upper : array_like, optional
        The bounds of the interval (lower, upper] that holds each value. They are equal for an exact
        value, and NaN or infinite for an open end.
    count : array_like, optional
        The number of units that each observation stands for, 1 by default.
    entry : array_like, optional
        The left-truncation points, such as ages at entry or deductibles. NaN means none.
    ceiling : array_like, optional
        The right-truncation points. NaN means none.
    covariates : mapping of str to array_like, optional
        The numerical values of each covariate, one for each observation.

    Returns
    -------
    Intervals
        The data, as the arrays `lower`, `upper`, `count`, `entry` and `ceiling`.

    Raises
    ------
    InputError
        If the arrays do not match, or an observation is impossible. The message names it.

    Examples
    --------
    Two failures and a suspension:

    >>> import numpy as np
    >>> import censim
    >>> censim.observations([3, 5, 8], event=[1, 1, 0]).upper
    array([ 3.,  5., inf])

    Losses in classes, above a deductible of 5:

    >>> losses = censim.observations(
    ...     lower=[5, 15, 25], upper=[15, 25, np.inf], count=[50, 25, 25], entry=5
    ... )
    >>> print(round(censim.fit(losses, "exponential")["median"], 2))
    10.0

    Two groups, compared by regression:

    >>> data = censim.observations([1, 3, 4, 8], covariates={"treated": [0, 0, 1, 1]})
    >>> print(round(censim.fit(data, "exponential")["beta_treated"], 3))
    1.099
    """
    if (time is None) == (lower is None or upper is None) or (time is None and event is not None):
        raise InputError("give either time, with event if some are censored, or lower and upper")
    given = {"time": time, "event": event, "lower": lower, "upper": upper, "ceiling": ceiling}
    columns = _broadcast({**given, "count": 1 if count is None else count, "entry": entry})
    if time is not None:
        start, failed = columns["time"], columns.get("event", np.ones(1))
        _refuse(~np.isfinite(start), "time", "the time must be a finite number")
        _refuse((failed != 0) & (failed != 1), "event", "the event must be 1 (failed) or 0")
        end = np.where(failed == 1, start, np.inf)
    else:
        start = np.where(np.isnan(columns["lower"]), -np.inf, columns["lower"])
        end = np.where(np.isnan(columns["upper"]), np.inf, columns["upper"])
        _refuse(start > end, "lower", "the lower bound is above the upper bound")
        _refuse((start == end) & np.isinf(start), "lower", "both bounds are the same infinity")
    counts, since = columns["count"], np.broadcast_to(-np.inf, start.shape)
    if count is not None:
        _refuse(~np.isfinite(counts) | (counts < 0), "count", "the count must be 0 or more")
    if entry is not None:
        since = np.where(np.isnan(columns["entry"]), -np.inf, columns["entry"])
        too_late = (since > end) | ((since == end) & (start < end))
        too_late |= np.isinf(end) & np.isfinite(start) & (since > start)
        _refuse(too_late, "entry", "the unit enters after it was observed")
    until = np.broadcast_to(np.inf, start.shape)
    if ceiling is not None:
        until = np.where(np.isnan(columns["ceiling"]), np.inf, columns["ceiling"])
        too_large = (start > until) | ((start == until) & (start < end)) | (until <= since)
        _refuse(too_large, "ceiling", "the value lies above its ceiling")
    if not counts.size or (count is not None and not (counts.sum(axis=-1) > 0).all()):
        raise InputError("there are no observations")
    data = Intervals(lower=start, upper=end, count=counts, entry=since, ceiling=until)
    if covariates is None:
        return data
    named = {str(name): x for name, x in covariates.items()}
    values = _broadcast({"count": counts, **{f"covariate {name}": x for name, x in named.items()}})
    if values.pop("count").shape != counts.shape:
        raise InputError("each covariate must have one value for each observation")
    for name, x in values.items():
        _refuse(~np.isfinite(x), name, f"the {name} must be a finite number")
    return data.changed(covariates=dict(zip(named, values.values(), strict=True)))


def _broadcast(given: dict[str, Any]) -> dict[str, Array]:
    """Return the given columns as float arrays of one shape, without those that are None."""
    for name, values in given.items():
        if np.ma.is_masked(values):
            raise InputError(f"{name} has masked values: drop those rows, or fill them in")
    try:
        arrays = {name: np.asarray(x, dtype=float) for name, x in given.items() if x is not None}
        columns = dict(zip(arrays, np.broadcast_arrays(*arrays.values()), strict=True))
    except (TypeError, ValueError) as error:
        raise InputError(f"the data must be arrays of numbers of one length: {error}") from None
    if columns["count"].ndim not in (1, 2):
        raise InputError("the data must be one sample, or a table with one sample a row")
    return columns


def _refuse(wrong: Mask, column: str, problem: str) -> None:
    """Raise RowError for the first observation that `wrong` marks, if there is one."""
    if wrong.any():
        raise RowError(int(np.argwhere(wrong)[0, -1]), column, problem)


def as_samples(data: Any) -> Samples:
    """Return any accepted input as one sample or as a batch."""
    if type(data).__name__ == "CensoredData":
        data = _from_scipy(data)
    if any(isinstance(name, str) for name in getattr(data, "columns", ())):
        raise InputError(
            "a table with named columns would be read as one sample a row. "
            "Pass its columns, as in observations(table['time'], table['event'])"
        )
    return data if isinstance(data, Samples) else observations(data)


def as_batch(data: Any, family: Family) -> tuple[Samples, bool]:
    """Return any accepted input as a batch, and whether it was one sample.

    Raise InputError for a time or an interval that is outside the family's support.
    """
    given = as_samples(data)
    single = getattr(given, given.per_row[0]).ndim == 1
    batch = given[np.newaxis] if single else given[:]
    if isinstance(batch, Grouped) or _is_ready(batch, family):
        return batch, single
    if isinstance(batch, RightCensored):  # Its constructor has not validated it.
        general = observations(batch.time, batch.event, covariates=batch.covariates)
        general = general.changed(effect=batch.effect)
    else:
        general = batch.intervals()
    if without_covariates(family).parameters:  # A curve, for one, can step at 0.
        _check_support(general, family)
    if family.positive and general.kind == "any":
        general = replace(general, entry=np.where(general.entry > 0, general.entry, -np.inf))
    return general, single


def _check_support(batch: Intervals, family: Family) -> None:
    low, high = family.widest_support
    outside = f"is outside the support of {family.name}"
    if low > -np.inf and not batch.lower.min() > low:
        present, below = batch.count > 0, np.isfinite(batch.lower) & (batch.lower < min(low, 0))
        _refuse(present & (batch.upper <= low), "upper", f"a failure at or below {low:g} {outside}")
        _refuse(present & below, "lower", f"a negative value {outside}")
    if high < np.inf:
        beyond = (batch.count > 0) & (batch.lower >= high)
        _refuse(beyond, "lower", f"a value at or above {high:g} {outside}")


def _is_ready(batch: Samples, family: Family) -> bool:
    """Tell whether a batch is right-censored, sorted and within the support, as a fit needs."""
    if not isinstance(batch, RightCensored) or batch.event.dtype != bool or not batch.in_order():
        return False
    low, high = family.widest_support
    return bool(low < batch.time[:, 0].min() and batch.time[:, -1].max() < high)


def _from_scipy(data: Any) -> Intervals:
    # CensoredData has no public accessors; SciPy's own fitting code reads these four.
    exact, left, right, inner = data._uncensored, data._left, data._right, data._interval
    lower = np.concatenate([exact, np.full(len(left), -np.inf), right, inner[:, 0]])
    upper = np.concatenate([exact, left, np.full(len(right), np.inf), inner[:, 1]])
    return observations(lower=lower, upper=upper)


def convert(given: Samples, family: Family, wanted: Kind) -> Samples:
    """Return the batch as data of the kind `wanted`, or of a special case of that kind.

    Raise InputError if that is impossible. Its message completes "the method needs ..., but".
    """
    if not isinstance(given, Intervals) and is_case_of(given.kind, wanted):
        return given
    batch = given.intervals()
    if wanted == "grouped":
        return _grouped(batch, family)
    if wanted in KINDS_OF_INTERVALS:
        excess = traits_shown(batch, family) - traits_allowed([wanted])
        for words in (words for trait, words in _TRAIT_IN_WORDS.items() if trait in excess):
            raise InputError(words)
        return batch
    if batch.kind == "any":
        if wanted != "any":
            raise InputError("these are truncated")
        return batch
    # The general likelihood takes counts as they are, and needs no sorting.
    counted = bool((batch.count != 1).any())
    if wanted in ("interval", "any") and counted:
        return batch
    try:
        samples = _right_censored(batch, family, counted)
    except InputError:
        if wanted in ("interval", "any"):
            return batch
        raise
    if not is_case_of(samples.kind, wanted):
        raise InputError(
            "some of these are censored" if wanted == "complete" else "these are censored otherwise"
        )
    return samples


def _right_censored(batch: Intervals, family: Family, counted: bool) -> RightCensored:
    """Convert intervals to sorted times, with the censoring plan that they show, if any.

    `counted` says whether any count differs from 1.
    """
    time, event = batch.lower, batch.lower == batch.upper
    if (~event & (batch.upper < np.inf) & (batch.count > 0)).any():
        raise InputError("these include left- or interval-censored values")
    covariates = batch.covariates
    if counted or not np.isfinite(family.transform(time.min())):
        time, upper, *columns = _expanded(batch, family)
        event, covariates = time == upper, dict(zip(covariates, columns, strict=True))
    samples = RightCensored.sorted(time, event, covariates).changed(effect=batch.effect)
    if covariates:
        return samples
    r = int(samples.event[0].sum())
    type2 = r > 0 and (samples.event == (np.arange(samples.n) < r)).all()
    type2 = type2 and bool((samples.time[:, r - 1] == samples.time[:, -1]).all())
    if type2:
        return samples.changed(plan=Plan(samples.n, r))
    ties = samples.time[:, 1:] == samples.time[:, :-1]
    may_be_planned = samples.event[:, 0].all() and (samples.event[:, 1:] | ties).all()
    return samples.changed(plan=samples.intervals().plan) if may_be_planned else samples


def _expanded(batch: Intervals, family: Family) -> list[Array]:
    """Return the lower bounds, upper bounds and covariates, with a column for each unit.

    A suspension at the start of the support carries no information, and is dropped.
    """
    start = family.transform(batch.lower) if without_covariates(family).parameters else batch.lower
    count = np.where(np.isfinite(start), batch.count, 0)
    n = count[0].sum()
    if n == 0:
        raise InputError("these say nothing: every unit is suspended at the start")
    if (count % 1 != 0).any() or (count.sum(axis=1) != n).any():
        raise InputError("these samples do not each hold the same whole number of units")
    if (count > 1).any() and n * len(batch) > MOST_EXPANDED:
        raise InputError(f"it needs a place for each unit, and there are over {MOST_EXPANDED:,}")
    repeats, shape = count.astype(int).ravel(), (len(batch), int(n))
    columns = batch.lower, batch.upper, *batch.covariates.values()
    return [np.repeat(x.ravel(), repeats).reshape(shape) for x in columns]


def _grouped(batch: Intervals, family: Family) -> Grouped:
    """Convert intervals to classes that fill the truncation window. A gap gets a count of 0."""
    if (batch.lower == batch.upper).any():
        raise InputError("these include exact values")
    for name, ends in (("entry point", batch.entry), ("ceiling", batch.ceiling)):
        if (ends != ends[0, 0]).any():
            raise InputError(f"these have more than one {name}")
    start = max(batch.entry[0, 0], 0 if family.positive else -np.inf)
    lower, upper = np.maximum(batch.lower, start), np.minimum(batch.upper, batch.ceiling)
    bounds = np.unique(np.r_[start, lower.ravel(), upper.ravel(), batch.ceiling[0, 0]])
    index = np.searchsorted(bounds, lower)
    if (np.searchsorted(bounds, upper) != index + 1).any():
        raise InputError("these intervals overlap")
    counts = np.zeros((len(batch), len(bounds) - 1))
    np.add.at(counts, (np.arange(len(batch))[:, None], index), batch.count)
    return Grouped(bounds, counts, cap=float(upper.max()), irregular=True)
