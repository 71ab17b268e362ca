"""The result tables as Arrow data, and as Parquet and CSV files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from pipeline.model.columns import TABLES
from pipeline.model.errors import IncompleteRun
from pipeline.model.study import Scenario, Study
from pipeline.model.text import level_text, spreadsheet_safe
from pipeline.store.folder import Folder

_TYPES = {"str": pa.string(), "float": pa.float64(), "int": pa.int64(), "bool": pa.bool_()}
_ROWS_AT_ONCE = 10_000


def schema(study: Study, name: str) -> pa.Schema:
    # An imported factor can have the name of one of the table's own columns.
    own = {"scenario", *TABLES[name]}
    factors = {x + "_factor" * (x in own): kind for x, kind in study.factors.items()}
    kinds = {"scenario": "str", **factors, **TABLES[name]}
    return pa.schema({column: _TYPES[kind] for column, kind in kinds.items()})


def scenario_table(
    study: Study, scenario: Scenario, name: str, rows: Sequence[Sequence[Any]]
) -> pa.Table:
    """`rows` hold the table's own columns, in order. The scenario and its factors go in front."""
    levels = [scenario.id, *(scenario.factors.get(factor) for factor in study.factors)]
    fields = list(layout := schema(study, name))
    columns = []
    for field, level in zip(fields, levels, strict=False):
        text = field.type == pa.string() and level is not None
        columns.append(
            pa.repeat(pa.scalar(level_text(level) if text else level, field.type), len(rows))
        )
    for index, field in enumerate(fields[len(levels) :]):
        columns.append(pa.array([row[index] for row in rows], field.type, from_pandas=True))
    return pa.Table.from_arrays(columns, schema=layout)


class TableWriter:
    """Streams every table to local files, so that memory does not grow with the scenarios."""

    def __init__(self, study: Study, scratch: Path) -> None:
        self.scratch = scratch
        self.waiting: dict[str, list[pa.Table]] = {name: [] for name in TABLES}
        self.rows_waiting = 0
        self.writers = {
            name: (
                pq.ParquetWriter(
                    scratch / f"{name}.parquet", schema(study, name), write_page_checksum=True
                ),
                pyarrow.csv.CSVWriter(str(scratch / f"{name}.csv"), schema(study, name)),
            )
            for name in TABLES
        }

    def append(self, tables: Mapping[str, pa.Table]) -> None:
        for name, table in tables.items():
            self.waiting[name].append(table)
            self.rows_waiting += len(table)
        if self.rows_waiting >= _ROWS_AT_ONCE:
            self._flush()

    def publish(self, folder: Folder) -> None:
        self._flush(close=True)
        for path in sorted(self.scratch.iterdir()):
            folder.write(path.name, path)

    def _flush(self, close: bool = False) -> None:
        try:
            for name, (parquet, csv) in self.writers.items():
                if self.waiting[name]:
                    table = pa.concat_tables(self.waiting[name]).combine_chunks()
                    parquet.write_table(table)
                    csv.write_table(_as_text(table))
                    self.waiting[name].clear()
                if close:
                    parquet.close()
                    csv.close()
        except OSError as error:
            raise IncompleteRun(f"cannot write the tables in {self.scratch}: {error}") from error
        self.rows_waiting = 0


def _as_text(table: pa.Table) -> pa.Table:
    for index, field in enumerate(table.schema):
        if field.type == pa.string() and len(table):
            coded = table[index].chunk(0).dictionary_encode()
            safe = pa.array(map(spreadsheet_safe, coded.dictionary.to_pylist()), pa.string())
            table = table.set_column(index, field, safe.take(coded.indices))
    return table
