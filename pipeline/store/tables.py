"""The result tables as Arrow data, and as Parquet and CSV files."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from pipeline.model.columns import TABLES, Row
from pipeline.model.errors import IncompleteRun
from pipeline.model.study import Scenario, Study
from pipeline.model.text import level_text, spreadsheet_safe
from pipeline.store.folder import Folder

_TYPES = {"str": pa.string(), "float": pa.float64(), "int": pa.int64(), "bool": pa.bool_()}
_ROWS_AT_ONCE, _SCENARIOS_AT_ONCE = 10_000, 200


def schema(study: Study, name: str) -> pa.Schema:
    # An imported factor can have the name of one of the table's own columns.
    own = {"scenario", *TABLES[name]}
    factors = {x + "_factor" * (x in own): kind for x, kind in study.factors.items()}
    kinds = {"scenario": "str", **factors, **TABLES[name]}
    return pa.schema({column: _TYPES[kind] for column, kind in kinds.items()})


def table_of(study: Study, name: str, parts: Sequence[tuple[Scenario, Sequence[Row]]]) -> pa.Table:
    """Each scenario and its factors go in front of its rows."""
    layout = schema(study, name)
    levels = [[each.id, *map(each.factors.get, study.factors)] for each, _ in parts]
    owners = pa.array(np.arange(len(parts)).repeat([len(rows) for _, rows in parts]))
    rows, front, columns = [row for _, own in parts for row in own], 1 + len(study.factors), []
    for index, kind in enumerate(layout.types[:front]):
        own = [each[index] for each in levels]
        if kind == pa.string():
            own = [None if level is None else level_text(level) for level in own]
        columns.append(pa.array(own, kind).take(owners))
    for index, kind in enumerate(layout.types[front:]):
        columns.append(pa.array([row[index] for row in rows], kind, from_pandas=True))
    return pa.Table.from_arrays(columns, schema=layout)


class TableWriter:
    """Streams every table to scratch files, so that memory does not grow with the scenarios."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._waiting: dict[str, list[tuple[Scenario, Sequence[Row]]]] = {x: [] for x in TABLES}
        self._rows = dict.fromkeys(TABLES, 0)  # that are waiting
        self._writers: dict[str, tuple[pq.ParquetWriter, pyarrow.csv.CSVWriter]] = {}
        self._files = ExitStack()

    def __enter__(self) -> Self:
        with _scratch_errors():
            self._scratch = TemporaryDirectory(prefix="censim-", ignore_cleanup_errors=True)
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):  # Windows deletes no file that is open
            self._files.close()
        self._scratch.cleanup()

    def append(self, scenario: Scenario, tables: Mapping[str, Sequence[Row]]) -> None:
        for name, rows in tables.items():
            (waiting := self._waiting[name]).append((scenario, rows))
            self._rows[name] += len(rows)
            if self._rows[name] >= _ROWS_AT_ONCE or len(waiting) >= _SCENARIOS_AT_ONCE:
                self._flush(name)

    def publish(self, folder: Folder) -> None:
        for name in TABLES:
            self._flush(name)
        with _scratch_errors():
            self._files.close()
        for path in sorted(Path(self._scratch.name).iterdir()):
            folder.write(path.name, path)

    def _flush(self, name: str) -> None:
        with _scratch_errors():
            parquet, csv = self._writers.get(name) or self._open(name)
            if self._waiting[name]:
                table = table_of(self._study, name, self._waiting[name])
                parquet.write_table(table)
                csv.write_table(_as_text(table))
                self._waiting[name], self._rows[name] = [], 0

    def _open(self, name: str) -> tuple[pq.ParquetWriter, pyarrow.csv.CSVWriter]:
        """The files are opened here, since Arrow's CSV writer never closes one of its own."""
        enter, layout = self._files.enter_context, schema(self._study, name)
        paths = (Path(self._scratch.name, f"{name}.{kind}") for kind in ("parquet", "csv"))
        parquet, csv = (enter(path.open("wb")) for path in paths)
        self._writers[name] = (
            enter(pq.ParquetWriter(parquet, layout, write_page_checksum=True)),
            enter(pyarrow.csv.CSVWriter(csv, layout)),
        )
        return self._writers[name]


@contextmanager
def _scratch_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise IncompleteRun(f"cannot write the tables in {gettempdir()}: {error}") from error


def _as_text(table: pa.Table) -> pa.Table:
    for index, field in enumerate(table.schema):
        if field.type == pa.string() and len(table):
            coded = table[index].chunk(0).dictionary_encode()
            safe = pa.array(map(spreadsheet_safe, coded.dictionary.to_pylist()), pa.string())
            table = table.set_column(index, field, safe.take(coded.indices))
    return table
