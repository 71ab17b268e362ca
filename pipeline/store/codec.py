"""Convert results in memory to the rows of a partition, and back."""

import os
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cache
from operator import attrgetter
from threading import Semaphore
from typing import Any

import numpy as np
import pyarrow as pa

from estimators.basics.arrays import Array
from estimators.contract.results import Failure
from pipeline.model.series import EXTENTS, Results, Series
from pipeline.model.study import Piece, is_shared_target
from pipeline.store.partition import FLOATS, WARNING, File, Partition, opened, written

_LATER_FLOATS = ("p_value", "failed_resamples")  # Format 1 does not have these columns.
VALUES = (*FLOATS, *_LATER_FLOATS, "covered", "extent", "choice")
_REASONS = ("status", "message", "traceback")
_REQUIRED = ("replicate", "estimator", "target", "status")
_ROWS_AT_ONCE = 100_000  # Decoding goes in batches, because even a null takes memory.
# Hundreds of threads that encode at once keep their worker from answering the scheduler.
_ENCODING_SLOTS = Semaphore(os.cpu_count() or 1)
# Format 1 stored an infinite estimate as a failure with one of these messages.
_DROPPED = "the target is infinite or undefined at the estimated parameters"
_REFUSED = "the estimator returned NaN or an infinite value"


def encode(results: Results, identities: Mapping[str, str]) -> File:
    """Return the Parquet file that holds the results, with `identities` in its footer."""
    series = [results.series[cell] for cell in results.piece.cells]
    unnamed = Partition(
        name="",
        piece=results.piece,
        identities=identities,
        columns=[sorted([*each.columns, *([WARNING] if each.warnings else [])]) for each in series],
        failed=any(each.failures for each in series),
    )
    with _ENCODING_SLOTS:
        return written(unnamed, as_table(results))


def as_table(results: Results) -> pa.Table:
    """Return the results as an Arrow table, in which each column has one chunk for each cell.

    Floating-point values are not copied, and chunks that repeat share their memory.
    """
    piece, size = results.piece, results.piece.size
    series = [results.series[cell] for cell in piece.cells]

    @cache
    def constant(code: int | None) -> pa.Array:
        """Return a chunk that repeats one dictionary code, or is all null for None."""
        return pa.nulls(size, pa.int32()) if code is None else _array(np.full(size, code, np.int32))

    def column(name: str, kind: Any = np.float64) -> list[pa.Array]:
        """Return the chunks of a column of values. They are null for cells that lack it."""
        absent = pa.nulls(size, pa.from_numpy_dtype(kind))
        return [_nullable(x.columns[name], kind) if name in x.columns else absent for x in series]

    def text_column(codes: Sequence[pa.Array], texts: Collection[str]) -> list[pa.Array]:
        """Return dictionary-encoded chunks, whose codes are indices into `texts`."""
        dictionary = pa.array(list(texts), pa.string())
        distinct = {id(each): each for each in codes}
        coded = {
            key: pa.DictionaryArray.from_arrays(each, dictionary, safe=False)
            for key, each in distinct.items()
        }
        return [coded[id(each)] for each in codes]

    def per_cell(texts: Sequence[str]) -> list[pa.Array]:
        """Return the chunks of a column that has one text for each cell."""
        known: dict[str, int] = {}
        return text_column([constant(known.setdefault(text, len(known))) for text in texts], known)

    def per_reason(
        reasons: Sequence[Mapping[Any, Array]], text_of: Callable[[Any], str], default: str | None
    ) -> list[pa.Array]:
        """Return the chunks that hold the text of each row's reason, or else `default`."""
        known = {default or "": 0}

        def codes(of_cell: Mapping[Any, Array]) -> pa.Array:
            found = np.zeros(size, np.int32)
            for reason, positions in of_cell.items():
                found[positions] = known.setdefault(text_of(reason), len(known))
            return _array(found, None if default else found == 0)

        without_any = constant(0 if default else None)
        return text_column([codes(each) if each else without_any for each in reasons], known)

    def per_failure(field: str, default: str | None) -> list[pa.Array]:
        return per_reason([each.failures for each in series], attrgetter(field), default)

    columns = {
        "replicate": [_array(np.arange(piece.start, piece.stop))] * len(series),
        "estimator": per_cell([cell.estimator for cell in piece.cells]),
        "target": per_cell([cell.target for cell in piece.cells]),
        "status": per_failure("status", "ok"),
        **{name: column(name) for name in FLOATS},
        "covered": column("covered", np.bool_),
        "extent": text_column(column("extent", np.int32), EXTENTS),
        "censored": [_nullable(results.censored, np.float64)] * len(series),
        "message": per_failure("reason", None),
        "traceback": per_failure("traceback", None),
        **{name: column(name) for name in _LATER_FLOATS},
    }
    if any("choice" in each.columns for each in series):  # Few studies select a family.
        columns["choice"] = column("choice", np.int32)
    if any(each.warnings for each in series):
        columns[WARNING] = per_reason([each.warnings for each in series], str, None)
    fields = [
        pa.field(name, chunks[0].type, nullable=name not in _REQUIRED)
        for name, chunks in columns.items()
    ]
    return pa.Table.from_arrays(
        [*map(pa.chunked_array, columns.values())], schema=pa.schema(fields)
    )


def _nullable(values: Array, kind: Any) -> pa.Array:
    """Convert floats to an Arrow array of the NumPy type `kind`, with null in place of NaN."""
    missing = np.isnan(values)
    values = values if kind is np.float64 else np.where(missing, 0, values)
    return _array(np.ascontiguousarray(values, kind), missing)


def _array(values: Array, missing: Array | None = None) -> pa.Array:
    """Return `pa.array(values, mask=missing)`, but avoid its pass over every element."""

    def bits(flags: Array) -> pa.Buffer:
        return pa.py_buffer(np.packbits(flags, bitorder="little"))

    valid = bits(~missing) if missing is not None and missing.any() else None
    data = bits(values) if values.dtype == bool else pa.py_buffer(values)
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [valid, data])


def decode(file: File, columns: Collection[str] = VALUES) -> Iterator[Results]:
    """Yield the results in a file, as runs of consecutive replicates of one cell each.

    Of the value columns, only those named in `columns` are read.
    """
    partition, size = file.partition, file.partition.piece.size
    row = 0  # This is the position in the file, and `at` is the position in the batch.
    filled = [name for name in columns if any(name in each for each in partition.columns)]
    names = [*filled, "censored", *(_REASONS if partition.failed else ())]
    has_warnings = any(WARNING in each for each in partition.columns)
    names += [WARNING] if has_warnings else []
    reader = opened(file.data, coded_words=True)
    for batch in reader.iter_batches(_ROWS_AT_ONCE, columns=names, use_threads=False):
        floats = {name: _floats(batch[name]) for name in (*filled, "censored")}
        at = 0
        while at < len(batch):
            cell_index, first = divmod(row, size)
            count = min(size - first, len(batch) - at)
            rows = slice(at, at + count)
            values = {x: floats[x][rows] for x in partition.columns[cell_index] if x in filled}
            series = Series(count, values, _failures(batch[rows]) if partition.failed else {})
            series.warnings = _warnings(batch[WARNING][rows]) if has_warnings else {}
            cell, start = partition.piece.cells[cell_index], partition.piece.start + first
            piece = Piece((cell,), start, start + count)
            yield Results(piece, {cell: series}, floats["censored"][rows])
            at, row = at + count, row + count


def _floats(values: pa.Array) -> Array:
    """Convert a column to floats, with NaN in place of null."""
    if pa.types.is_dictionary(values.type):
        # Only `extent` is text. It becomes an index into EXTENTS.
        codes = [float(EXTENTS.index(word)) for word in values.dictionary.to_pylist()]
        values = pa.array(codes, pa.float64()).take(values.indices)
    floats: Array = values.cast(pa.float64()).to_numpy(zero_copy_only=False)
    return floats


def _failures(rows: pa.RecordBatch) -> dict[Failure, Array]:
    """Return the positions of the failed rows, for each distinct failure."""
    reasons = [rows[name] for name in _REASONS]
    # Rows are grouped by status and message. Each group keeps the traceback of its first row.
    status, message, _ = reasons
    codes = message.indices.fill_null(-1).to_numpy() * len(status.dictionary)
    codes = codes + status.indices.to_numpy()
    order = np.argsort(codes, kind="stable")
    failures = {}
    for positions in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        words: list[Any] = [column[int(positions[0])].as_py() or "" for column in reasons]
        if words[0] != "ok":
            failures[Failure(*words)] = positions
    return failures


def _warnings(texts: pa.DictionaryArray) -> dict[str, Array]:
    """Return the positions of the rows that have each text."""
    codes = texts.indices.fill_null(-1).to_numpy()
    order = np.argsort(codes, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    return {texts[int(each[0])].as_py(): each for each in groups if codes[each[0]] >= 0}


def messages(file: File) -> list[str]:
    """Return the distinct messages of a file's failures."""
    if not file.partition.failed:
        return []
    column = opened(file.data, coded_words=True).read(["message"], use_threads=False)["message"]
    return [text for chunk in column.chunks for text in chunk.dictionary.to_pylist() if text]


def lost_infinite_estimates(file: File) -> bool:
    """Tell whether a file of format 1 may have dropped infinite estimates, which medians need."""
    if file.partition.keeps_infinite or not file.partition.failed:
        return False
    return any(
        failure.reason == _DROPPED or (failure.reason == _REFUSED and is_shared_target(cell.target))
        for part in decode(file, columns=())
        for cell, series in part.series.items()
        for failure in series.failures
    )
