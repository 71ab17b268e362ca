"""One Parquet file of replicates: its schema, its name, and its bytes.

Rows run cell by cell, each over the same replicates. The footer lists the cells and the identity
of each estimator. The name holds a checksum of the whole file, which covers what Parquet's page
checksums leave out.
"""

import hashlib
import json
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from estimators.basics.arrays import Array
from estimators.contract.results import Failure
from pipeline.model.series import EXTENTS, Results, Series
from pipeline.model.study import Cell, Piece, is_shared_target

NAME = re.compile(r"(\d{9})-(\d{9})-([0-9a-f]{16})\.parquet")
_FLOATS = ("estimate", "se", "lower", "upper")
_LATER_FLOATS = ("p_value", "failed_resamples")  # which format 1 does not have
VALUES = (*_FLOATS, *_LATER_FLOATS, "covered", "extent")
_WORDS = ("estimator", "target", "status", "extent", "message", "traceback")
_REQUIRED = ("replicate", "estimator", "target", "status")
_KEY = b"censim"
# The messages under which format 1 stored an infinite estimate.
_DROPPED = "the target is infinite or undefined at the estimated parameters"
_REFUSED = "the estimator returned NaN or an infinite value"


@dataclass(frozen=True)
class Partition:
    name: str
    piece: Piece
    identities: Mapping[str, str]  # by estimator
    columns: Sequence[Sequence[str]]  # those that each cell fills
    failed: bool  # whether any row did
    keeps_infinite: bool  # format 1 stored an infinite estimate as a failure without a value


def name_prefix(piece: Piece) -> str:
    return f"{piece.start:09d}-{piece.stop:09d}-"


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def encode(results: Results, identities: Mapping[str, str]) -> tuple[str, bytes]:
    """The name and content of the file. Equal results give equal files, so a write can repeat."""
    piece = results.piece
    series = [results.series[cell] for cell in piece.cells]
    footer = {
        "cells": piece.cells,
        "identities": identities,
        "columns": [sorted(each.columns) for each in series],
        "failed": any(each.failures for each in series),
        "keeps_infinite": True,
    }
    table, sink = as_table(results), pa.BufferOutputStream()
    with pq.ParquetWriter(
        sink,
        table.schema,
        compression="snappy",
        use_dictionary=[*_WORDS, "censored"],
        column_encoding={"replicate": "DELTA_BINARY_PACKED"}
        | dict.fromkeys(_FLOATS, "BYTE_STREAM_SPLIT"),
        write_statistics=False,
        write_page_checksum=True,
        store_schema=False,  # so that words read back as plain strings
        write_batch_size=16_384,
    ) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({_KEY: json.dumps(footer | {"start": piece.start})})
    data = sink.getvalue().to_pybytes()
    return f"{name_prefix(piece)}{_checksum(data)}.parquet", data


def as_table(results: Results) -> pa.Table:
    piece = results.piece
    series = [results.series[cell] for cell in piece.cells]
    size, rows = piece.size, piece.size * len(series)

    def column(name: str, kind: Any) -> pa.Array:
        if not any(name in each.columns for each in series):
            return pa.nulls(rows, pa.from_numpy_dtype(kind))
        values, missing = np.zeros((len(series), size), kind), np.ones((len(series), size), bool)
        for index, each in enumerate(series):
            if name in each.columns:
                missing[index] = np.isnan(each.columns[name])
                np.copyto(values[index], each.columns[name], "unsafe", where=~missing[index])
        return _array(values.ravel(), missing.ravel())

    def words(codes: pa.Array, texts: Sequence[str]) -> pa.Array:
        return pa.DictionaryArray.from_arrays(codes, pa.array(texts, pa.string()), safe=False)

    def per_cell(texts: Sequence[str]) -> pa.Array:
        distinct = list(dict.fromkeys(texts))
        codes = np.array([distinct.index(text) for text in texts], np.int32)
        return words(_array(np.repeat(codes, size)), distinct)

    def per_failure(field: str, default: str | None) -> pa.Array:
        codes, texts = np.zeros((len(series), size), np.int32), {default or "": 0}
        for index, each in enumerate(series):
            for failure, positions in each.failures.items():
                codes[index, positions] = texts.setdefault(getattr(failure, field), len(texts))
        if default is None and len(texts) == 1:
            return words(pa.nulls(rows, pa.int32()), [""])
        return words(_array(codes.ravel(), None if default else codes.ravel() == 0), list(texts))

    shares = np.tile(results.censored, len(series))
    columns = {
        "replicate": _array(np.tile(np.arange(piece.start, piece.stop), len(series))),
        "estimator": per_cell([cell.estimator for cell in piece.cells]),
        "target": per_cell([cell.target for cell in piece.cells]),
        "status": per_failure("status", "ok"),
        **{name: column(name, np.float64) for name in _FLOATS},
        "covered": column("covered", np.bool_),
        "extent": words(column("extent", np.int32), EXTENTS),
        "censored": _array(shares, np.isnan(shares)),
        "message": per_failure("reason", None),
        "traceback": per_failure("traceback", None),
        **{name: column(name, np.float64) for name in _LATER_FLOATS},
    }
    fields = [pa.field(name, x.type, nullable=name not in _REQUIRED) for name, x in columns.items()]
    return pa.table(list(columns.values()), schema=pa.schema(fields))


def _array(values: Array, missing: Array | None = None) -> pa.Array:
    """`pa.array(values, mask=missing)`, without its pass over every element."""

    def bits(flags: Array) -> pa.Buffer:
        return pa.py_buffer(np.packbits(flags, bitorder="little"))

    valid = bits(~missing) if missing is not None and missing.any() else None
    data = bits(values) if values.dtype == bool else pa.py_buffer(values)
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [valid, data])


def describe(name: str, data: bytes) -> Partition | None:
    """What a file holds, or None if it is not the file that its name promises."""
    match = NAME.fullmatch(name)
    if not match or match[3] != _checksum(data):
        return None
    metadata = pq.read_metadata(pa.BufferReader(data))
    footer = json.loads(metadata.metadata[_KEY])
    piece = Piece(tuple(Cell(*cell) for cell in footer["cells"]), int(match[1]), int(match[2]))
    if piece.start != footer["start"] or piece.size * len(piece.cells) != metadata.num_rows:
        return None
    identities, columns, failed = footer["identities"], footer["columns"], footer["failed"]
    return Partition(name, piece, identities, columns, failed, "keeps_infinite" in footer)


def lost_infinite_estimates(partition: Partition, data: bytes) -> bool:
    """Whether format 1 may have dropped values that the medians need."""
    if partition.keeps_infinite or not partition.failed:
        return False
    return any(
        failure.reason == _DROPPED or (failure.reason == _REFUSED and is_shared_target(cell.target))
        for cell, series in decode(partition, data, wanted=()).series.items()
        for failure in series.failures
    )


def read_table(data: bytes, columns: Sequence[str] | None = None, words: bool = False) -> pa.Table:
    file = pq.ParquetFile(
        pa.BufferReader(data),
        read_dictionary=_WORDS if words else None,
        page_checksum_verification=True,
    )
    return file.read(columns, use_threads=False)


def decode(partition: Partition, data: bytes, wanted: Collection[str] = VALUES) -> Results:
    piece, size = partition.piece, partition.piece.size
    filled = [name for name in wanted if any(name in each for each in partition.columns)]
    reasons = ["status", "message", "traceback"] if partition.failed else []
    table = read_table(data, [*filled, "censored", *reasons], words=True).combine_chunks()
    series = {}
    for index, (cell, names) in enumerate(zip(piece.cells, partition.columns, strict=True)):
        rows = table.slice(index * size, size)
        columns = {name: _floats(rows[name].chunk(0)) for name in names if name in filled}
        series[cell] = Series(size, columns, _failures(rows) if partition.failed else {})
    return Results(piece, series, _floats(table["censored"].chunk(0)[:size]))


def _floats(values: pa.Array) -> Array:
    if pa.types.is_dictionary(values.type):  # the extent
        codes = [float(EXTENTS.index(word)) for word in values.dictionary.to_pylist()]
        values = pa.array(codes, pa.float64()).take(values.indices)
    floats: Array = values.cast(pa.float64()).to_numpy(zero_copy_only=False)
    return floats


def _failures(rows: pa.Table) -> dict[Failure, Array]:
    status, message, trace = (rows[name].chunk(0) for name in ("status", "message", "traceback"))
    if message.null_count == len(message):
        return {}
    codes = message.indices.fill_null(-1).to_numpy() * len(status.dictionary)
    codes = codes + status.indices.to_numpy()  # one message can come with several statuses
    failed = np.flatnonzero(codes >= 0)
    failed = failed[np.argsort(codes[failed], kind="stable")]
    failures = {}
    for positions in np.split(failed, np.flatnonzero(np.diff(codes[failed])) + 1):
        words: list[Any] = [
            column[int(positions[0])].as_py() or "" for column in (status, message, trace)
        ]
        failures[Failure(*words)] = positions
    return failures
