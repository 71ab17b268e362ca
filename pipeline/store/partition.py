"""Name, write and open partitions, which are the Parquet files that hold the replicates.

A cell is one estimator with one target. The rows of a partition run cell by cell, each over the
same replicates. The footer lists the cells and the identity of each estimator. The name holds a
checksum of the whole file, which covers what Parquet's page checksums leave out.
"""

import hashlib
import io
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from pipeline.model.study import Cell, Piece

# A merged file's name has this prefix until its parts are gone, so that Parquet readers skip it.
HIDDEN = "_"
# A name gives the first replicate, the replicate after the last, and the checksum.
NAME = re.compile(rf"{HIDDEN}?(\d{{9}})-(\d{{9}})-([0-9a-f]{{16}})\.parquet")
# A worker holds a whole partition, so this limit (about 15 MB) bounds its memory.
MOST_VALUES = 2_000_000
FLOATS = ("estimate", "se", "lower", "upper")
WARNING = "warning"  # Only a file in which some replicate warned has this column.
WORDS = ("estimator", "target", "status", "extent", "message", "traceback", WARNING)
_FOOTER_KEY = b"censim"


@dataclass(frozen=True)
class Partition:
    """The description of one file of replicates, as its name and footer give it."""

    name: str
    piece: Piece
    identities: Mapping[str, str]  # These come from `Study.identities`, by estimator label.
    columns: Sequence[Sequence[str]]  # For each cell, these are the value columns that it fills.
    failed: bool  # This is true if any row failed.
    # This is false in format 1, which stored an infinite estimate as a failure without a value.
    keeps_infinite: bool = True

    @property
    def values(self) -> int:
        """The number of stored values, counting at least one for each row."""
        return self.piece.size * sum(max(len(names), 1) for names in self.columns)

    @property
    def is_hidden(self) -> bool:
        return self.name.startswith(HIDDEN)


class File(NamedTuple):
    """A partition together with its bytes."""

    partition: Partition
    data: bytes

    @property
    def is_intact(self) -> bool:
        """Whether the bytes match the checksum in the name."""
        return self.partition.name.endswith(f"{_checksum(self.data)}.parquet")


def name_prefix(piece: Piece) -> str:
    """Return the start of the name of any partition that covers the piece's replicates."""
    return f"{piece.start:09d}-{piece.stop:09d}-"


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def written(unnamed: Partition, table: pa.Table) -> File:
    """Serialise a table in memory, and name the partition after its replicates and checksum.

    Equal tables give equal files under equal names, so it is safe to repeat a write.
    """
    footer = {
        "cells": unnamed.piece.cells,
        "identities": unnamed.identities,
        "columns": unnamed.columns,
        "failed": unnamed.failed,
        "keeps_infinite": True,
        "start": unnamed.piece.start,
    }
    sink = io.BytesIO()
    with pq.ParquetWriter(
        sink,
        table.schema,
        compression="snappy",
        use_dictionary=[*WORDS, "censored"],
        column_encoding={"replicate": "DELTA_BINARY_PACKED"}
        | dict.fromkeys(FLOATS, "BYTE_STREAM_SPLIT"),
        write_statistics=False,
        write_page_checksum=True,
        store_schema=False,  # Text columns then read back as plain strings.
        write_batch_size=16_384,
    ) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({_FOOTER_KEY: json.dumps(footer)})
    data = sink.getvalue()
    name = f"{name_prefix(unnamed.piece)}{_checksum(data)}.parquet"
    return File(replace(unnamed, name=name), data)


def describe(name: str, data: bytes) -> Partition | None:
    """Return the partition that a file holds, or None if the file does not match its name."""
    match = NAME.fullmatch(name)
    if not match or match[3] != _checksum(data):
        return None
    metadata = pq.read_metadata(pa.BufferReader(data))
    footer = json.loads(metadata.metadata[_FOOTER_KEY])
    piece = Piece(tuple(Cell(*cell) for cell in footer["cells"]), int(match[1]), int(match[2]))
    if piece.start != footer["start"] or piece.rows != metadata.num_rows:
        return None
    return Partition(
        name=name,
        piece=piece,
        identities=footer["identities"],
        columns=footer["columns"],
        failed=footer["failed"],
        keeps_infinite="keeps_infinite" in footer,
    )


def opened(data: bytes, coded_words: bool = False) -> pq.ParquetFile:
    """Open a partition's bytes. With `coded_words`, text columns stay dictionary-encoded."""
    metadata = pq.read_metadata(pa.BufferReader(data))
    return pq.ParquetFile(
        pa.BufferReader(data),
        metadata=metadata,
        read_dictionary=[x for x in WORDS if x in metadata.schema.names] if coded_words else None,
        page_checksum_verification=True,
    )
