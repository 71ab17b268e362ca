"""Partitions run by replicate, and measures by cell. In between, results wait on a shelf."""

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

_IN_MEMORY = 2**22  # bytes, beyond which the shelf is a file without a name, so none is left behind


@dataclass(frozen=True)
class _Spool(Mapping[Cell, Series]):
    """A series is put together each time it is asked for, so only those in use take memory."""

    file: IO[bytes]
    size: int
    parts: Mapping[Cell, list[tuple[int, int]]]  # where each goes in its series, and is in the file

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
    """`piece`, from parts that arrive one at a time. What they lack is NaN, and not a failure."""
    censored = np.full(piece.size, np.nan)
    try:
        with SpooledTemporaryFile(_IN_MEMORY) as file:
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
