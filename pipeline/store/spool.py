"""Regroup stored results by cell, without holding them all in memory.

A partition holds many cells for some replicates, but a measure needs every replicate of one cell.
The results therefore wait in a temporary file, the spool, until their cell is asked for.
"""

import os
import pickle
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from tempfile import SpooledTemporaryFile, gettempdir
from typing import IO

import numpy as np

from pipeline.model.errors import IncompleteRun
from pipeline.model.series import Results, Series, copy_into
from pipeline.model.study import Cell, Piece

# A larger spool moves to a temporary file. That file has no name, so it is never left behind.
_MOST_BYTES_IN_MEMORY = 2**22


@dataclass(frozen=True)
class _Spool(Mapping[Cell, Series]):
    """A mapping from cells to series that is backed by a temporary file.

    A series is assembled each time it is asked for, so only those in use take memory.
    """

    file: IO[bytes]
    size: int  # Every series has this many replicates.
    # Each part of a cell is listed as (position in the series, offset in the file).
    parts: Mapping[Cell, list[tuple[int, int]]]

    def __getitem__(self, cell: Cell) -> Series:
        series = Series(self.size)
        for at, offset in self.parts[cell]:
            self.file.seek(offset)
            series.place(pickle.load(self.file), at)
        return series

    def __iter__(self) -> Iterator[Cell]:
        return iter(self.parts)

    def __len__(self) -> int:
        return len(self.parts)


@contextmanager
def spooled(piece: Piece, parts: Iterable[Results]) -> Iterator[Results]:
    """Collect parts that arrive one at a time, and yield them as the results of `piece`.

    Values that no part supplies are NaN, and do not count as failures. The series can be read only
    inside the `with` block.
    """
    censored = np.full(piece.size, np.nan)
    try:
        with SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY) as file:
            spool = _Spool(file, piece.size, {cell: [] for cell in piece.cells})
            for part in parts:
                at = part.piece.start - piece.start
                copy_into(censored, part.censored, at)
                for cell in spool.parts.keys() & part.series.keys():
                    spool.parts[cell].append((at, file.seek(0, os.SEEK_END)))
                    pickle.dump(part.series[cell], file, pickle.HIGHEST_PROTOCOL)
            yield Results(piece, spool, censored)
    except OSError as error:
        raise IncompleteRun(
            f"cannot write a scratch file in {gettempdir()}: {error.strerror}. "
            "Make room there, or set TMPDIR"
        ) from error
