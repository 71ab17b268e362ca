"""Call any method on a batch, so that a bad sample fails alone and the others keep their results.

If a call raises an exception, the batch is halved until the samples that cause it are found.
"""

import traceback
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from estimators.basics.arrays import Array
from estimators.basics.errors import InputError, StopsRun
from estimators.contract.joining import gathered, joined
from estimators.contract.method import Method
from estimators.contract.results import Estimate, Failure
from estimators.contract.supervision import (
    Warn,
    reproducibly,
    routing_warnings,
    seeded_globals,
    with_warnings,
)
from estimators.contract.validation import (
    checked,
    checked_built_in,
    needs_no_conversion,
    without_undeclared,
)
from estimators.families import Distribution, Family
from estimators.samples.batches import Objects, Samples

# Failures are stored with the results, so their texts are cut to these many characters.
_LONGEST_REASON = 300
_LONGEST_TRACEBACK = 10_000


class RowByRow(NamedTuple):
    """The results of a function that takes a batch, but works on one sample at a time."""

    results: Sequence[tuple[Array, Any]]  # Each is some rows, and a result for those as a batch.
    warnings: Sequence[tuple[int, str]]  # Each is a row, and the text of a warning.


def evaluate(
    method: Method,
    samples: Samples,
    family: Family,
    options: Mapping[str, Any],
    *,
    rng: Callable[[int], np.random.Generator],
    truth: Distribution | None = None,
    targets: Sequence[str] = (),
    warn: Warn | None = None,
) -> Any:
    """Return an `Estimate` of the whole batch, or for a region method its `Region`.

    `rng` makes the generator of a row. An exception in an estimator becomes the failure of the row
    that caused it. A `MemoryError` is passed on, since the machine is at fault. So are an
    `InputError` of a built-in estimator, and any exception of a region method.

    A study gives `warn`, which receives the warnings of a user's code. Such code then also finds
    the global generators seeded for each row.
    """
    calls = _Calls(method, samples, family, options, rng, truth, targets, is_watched=bool(warn))
    if method.region:
        return calls.call(0, len(samples))
    if method.is_built_in or not warn:
        found, heard = calls.plainly()
    else:
        with routing_warnings:
            found, heard = reproducibly(method.function, calls.plainly, calls.seeded)
    for row, text in heard:
        if warn:
            warn(row, text)
        else:
            warnings.warn(text, stacklevel=2)
    return found


Heard = list[tuple[int, str]]  # Each is a row, and the text of a warning.


@dataclass
class _Calls:
    """The calls of one method on the rows of one batch."""

    method: Method
    samples: Samples
    family: Family
    options: Mapping[str, Any]
    rng: Callable[[int], np.random.Generator]
    truth: Distribution | None
    targets: Sequence[str]
    is_watched: bool

    def plainly(self) -> tuple[Estimate, Heard]:
        size, heard = len(self.samples), Heard()
        if self.method.batched and not self._lost:
            return self._call_or_split(0, size, heard), heard
        rows = [self._call_or_split(row, row + 1, heard) for row in range(size)]
        return joined(rows, [1] * size), heard

    def seeded(self) -> tuple[Estimate, Heard]:
        """Call the method on each row alone, with the global generators seeded for that row."""
        rows, heard = [], Heard()
        for row in range(len(self.samples)):
            with seeded_globals(self.method.function, self.rng(row)):
                rows.append(self._call_or_split(row, row + 1, heard))
        return joined(rows, [1] * len(rows)), heard

    @cached_property
    def _lost(self) -> dict[int, Failure]:
        """The rows for which a mechanism has a failure in place of data."""
        items = self.samples.items if isinstance(self.samples, Objects) else ()
        return {row: each for row, each in enumerate(items) if isinstance(each, Failure)}

    def call(self, start: int, stop: int) -> Any:
        """Call the method on these rows, with the data in the form that it takes."""
        method, samples = self.method, self.samples
        if start in self._lost:
            return self._lost[start]
        part: Any = samples if stop - start == len(samples) else samples[start:stop]
        if not method.is_built_in:
            part = part.copy()  # A user's function may write into its sample.
        streams: Any = [0]  # This placeholder never reaches a method that takes no generator.
        if "rng" in method.arguments:
            streams = [self.rng(row) for row in range(start, stop)]
        if not method.batched:
            part, streams = part[0], streams[0]
        elif isinstance(part, Objects):
            part = list(part.items)
        targets = self.targets or self.family.forms
        return method.call(
            part, self.options, family=self.family, truth=self.truth, rng=streams, targets=targets
        )

    def _call_or_split(self, start: int, stop: int, heard: Heard) -> Estimate:
        """Return the checked estimate of these rows. After an exception, try each half alone."""
        method, size, texts = self.method, stop - start, list[str]()
        try:
            if method.is_built_in or not self.is_watched:
                result = self.call(start, stop)
            else:
                result = with_warnings(partial(self.call, start, stop), texts)
            found = self._as_estimate(result, size)
            if isinstance(result, RowByRow):
                heard += ((start + row, text) for row, text in result.warnings)
            for row in range(start, stop) if texts and size > 1 else ():
                self._call_or_split(row, row + 1, heard)  # Only so can the rows be told apart.
            return found
        except (Exception, SystemExit) as error:
            if isinstance(error, StopsRun) or (
                method.is_built_in and isinstance(error, InputError)
            ):
                raise
            if isinstance(error, MemoryError) and (method.is_built_in or size == 1):
                raise
            if size == 1:
                return checked(_failure_from(error), self.family, 1)
        finally:
            heard += ((start, text) for text in texts if size == 1)
        middle = (start + stop) // 2
        halves = self._call_or_split(start, middle, heard), self._call_or_split(middle, stop, heard)
        return joined(halves, [middle - start, stop - middle])

    def _as_estimate(self, result: Any, size: int) -> Estimate:
        method = self.method
        if method.is_built_in and method.batched and needs_no_conversion(result):
            return checked_built_in(result, method, size)
        if isinstance(result, RowByRow):
            return gathered(
                [(rows, self._as_estimate(x, len(rows))) for rows, x in result.results], size
            )
        if hasattr(result, "_as_estimate"):  # what `fit` returns
            result = result._as_estimate(self.targets if method.can("posterior") else ())
        found = checked(result, self.family, size, may_lack_values=method.can("posterior"))
        return without_undeclared(method, found)


def _failure_from(error: BaseException) -> Failure:
    """Turn an exception into a failure, with a traceback that starts in the estimator's code."""
    frames = error.__traceback__
    while frames and frames.tb_frame.f_globals.get("__package__") == __package__:
        frames = frames.tb_next  # Skip the calls within this package.
    text = "".join(traceback.format_exception(type(error), error, frames)) if frames else ""
    reason = f"{type(error).__name__}: {error}"
    return Failure("error", reason[:_LONGEST_REASON], text[-_LONGEST_TRACEBACK:])
