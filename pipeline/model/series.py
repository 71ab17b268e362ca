"""This module holds per-replicate results in memory, before storing or after reading them."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from estimators.basics.arrays import Array, Mask
from estimators.contract.results import Failure
from pipeline.model.study import Cell, Piece

# The `extent` column of a confidence region holds an index into this tuple.
EXTENTS = ("bounded", "unbounded", "empty")
NOT_ESTIMATED = Failure("no_estimate", "the estimator does not give this target")
INFINITE = Failure("no_estimate", "the estimate is infinite, so it counts in the medians alone")
_TOO_SLOW = re.compile(r"it ran over the time_limit of (\S+) s")


def too_slow(seconds: float) -> Failure:
    return Failure("error", f"it ran over the time_limit of {seconds:.15g} s")


def deserves_another_try(message: str, time_limit: float | None) -> bool:
    """Tell whether a stored failure came from a lack of memory, or a limit that is now higher."""
    if slow := _TOO_SLOW.fullmatch(message):
        return time_limit is None or time_limit > float(slow[1]) * (1 + 1e-12)
    return message.startswith("MemoryError")


def copy_into(whole: Array, part: Array, at: int) -> None:
    """Copy `part` into `whole` from position `at`, dropping what falls outside either end."""
    start, stop = max(at, 0), min(at + len(part), len(whole))
    if start < stop:
        whole[start:stop] = part[start - at : stop - at]


@dataclass
class Series:
    """One estimator's results for one target, over consecutive replicates.

    `columns` maps names such as "estimate" and "se" to float arrays of shape (size,), with NaN for
    a missing value. `failures` maps each reason for failure to the positions that failed for it,
    and `warnings` does the same for what a replicate warned of, with one warning on each line.
    """

    size: int
    columns: dict[str, Array] = field(default_factory=dict)
    failures: dict[Failure, Array] = field(default_factory=dict)
    warnings: dict[str, Array] = field(default_factory=dict)

    def place(self, part: "Series", at: int) -> None:
        """Copy in as much of `part` as fits, where its first replicate is at position `at`."""
        for name, values in part.columns.items():
            if name not in self.columns:
                self.columns[name] = np.full(self.size, np.nan)
            copy_into(self.columns[name], values, at)
        self._add(self.failures, part.failures, at)
        self._add(self.warnings, part.warnings, at)

    def _add(self, known: dict[Any, Array], more: Mapping[Any, Array], at: int) -> None:
        for reason, positions in more.items():
            moved = at + positions
            kept = moved[(moved >= 0) & (moved < self.size)]
            if kept.size:
                known[reason] = np.append(known.get(reason, kept[:0]), kept)

    @property
    def estimates(self) -> Array:
        """The estimate of each replicate, or NaN where there is none."""
        found = self.columns.get("estimate")
        return np.full(self.size, np.nan) if found is None else found

    @property
    def n_failed(self) -> int:
        return sum(map(len, self.failures.values()))

    def failed_with(self, status: str) -> Mask:
        """Return a mask of the replicates that failed with this status."""
        failed = np.zeros(self.size, dtype=bool)
        for failure, positions in self.failures.items():
            failed[positions] = failure.status == status
        return failed


@dataclass(frozen=True)
class Results:
    """The results of a piece: one series for each pair of estimator and target."""

    piece: Piece
    series: Mapping[Cell, Series]
    censored: Array  # the share of each sample that was censored; NaN where that has no meaning

    @classmethod
    def joined(cls, piece: Piece, parts: Iterable["Results"]) -> "Results":
        """Concatenate consecutive parts of `piece`, which may end before the piece does.

        The parts are consumed one at a time, so that they need not all be in memory.
        """
        series = {cell: Series(piece.size) for cell in piece.cells}
        censored, size = np.empty(piece.size), 0
        for part in parts:
            if part.piece == piece:
                return part
            for cell, whole in series.items():
                whole.place(part.series[cell], size)
            copy_into(censored, part.censored, size)
            size += part.piece.size
        for whole in series.values():
            whole.size = size
            whole.columns = {name: values[:size] for name, values in whole.columns.items()}
        return cls(replace(piece, stop=piece.start + size), series, censored[:size])
