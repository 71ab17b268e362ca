"""Build the result tables as Arrow data, and write them as Parquet and CSV files."""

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
# A table's waiting rows are written out once they reach either of these limits.
_ROWS_AT_ONCE, _SCENARIOS_AT_ONCE = 10_000, 200


def schema(study: Study, name: str) -> pa.Schema:
    """Return the schema of a table: the scenario's id, the factors, and then its own columns."""
    # An imported factor can have the name of one of the table's own columns.
    reserved = {"scenario", *TABLES[name]}
    factors = {
        f"{factor}_factor" if factor in reserved else factor: kind
        for factor, kind in study.factors.items()
    }
    kinds = {"scenario": "str", **factors, **TABLES[name]}
    return pa.schema({column: _TYPES[kind] for column, kind in kinds.items()})


def table_of(study: Study, name: str, parts: Sequence[tuple[Scenario, Sequence[Row]]]) -> pa.Table:
    """Build the named table, with each scenario's id and factor levels in front of its rows."""
    layout = schema(study, name)
    levels = [[each.id, *map(each.factors.get, study.factors)] for each, _ in parts]
    scenario_of_row = pa.array(np.arange(len(parts)).repeat([len(rows) for _, rows in parts]))
    rows = [row for _, scenario_rows in parts for row in scenario_rows]
    n_leading = 1 + len(study.factors)
    columns = []
    for index, kind in enumerate(layout.types[:n_leading]):
        values = [each[index] for each in levels]
        if kind == pa.string():
            values = [None if level is None else level_text(level) for level in values]
        columns.append(pa.array(values, kind).take(scenario_of_row))
    for index, kind in enumerate(layout.types[n_leading:]):
        columns.append(pa.array([row[index] for row in rows], kind, from_pandas=True))
    return pa.Table.from_arrays(columns, schema=layout)


class TableWriter:
    """A writer that streams every table to scratch files, and publishes them at the end.

    Its memory therefore does not grow with the number of scenarios.
    """

    def __init__(self, study: Study) -> None:
        self._study = study
        self._waiting: dict[str, list[tuple[Scenario, Sequence[Row]]]] = {x: [] for x in TABLES}
        self._n_waiting_rows = dict.fromkeys(TABLES, 0)
        self._writers: dict[str, tuple[pq.ParquetWriter, pyarrow.csv.CSVWriter]] = {}
        self._files = ExitStack()

    def __enter__(self) -> Self:
        with _scratch_errors():
            self._scratch = TemporaryDirectory(prefix="censim-", ignore_cleanup_errors=True)
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):  # Close first, since Windows cannot delete an open file.
            self._files.close()
        self._scratch.cleanup()

    def append(self, scenario: Scenario, tables: Mapping[str, Sequence[Row]]) -> None:
        """Add one scenario's rows, which are given by the name of their table."""
        for name, rows in tables.items():
            waiting = self._waiting[name]
            waiting.append((scenario, rows))
            self._n_waiting_rows[name] += len(rows)
            if self._n_waiting_rows[name] >= _ROWS_AT_ONCE or len(waiting) >= _SCENARIOS_AT_ONCE:
                self._flush(name)

    def publish(self, folder: Folder) -> None:
        """Finish the scratch files and copy them into the run's folder."""
        for name in TABLES:
            self._flush(name)
        with _scratch_errors():
            self._files.close()
        for path in sorted(Path(self._scratch.name).iterdir()):
            folder.write(path.name, path)

    def _flush(self, name: str) -> None:
        """Write the waiting rows of one table to its scratch files."""
        with _scratch_errors():
            parquet, csv = self._writers.get(name) or self._open(name)
            if self._waiting[name]:
                table = table_of(self._study, name, self._waiting[name])
                parquet.write_table(table)
                csv.write_table(_safe_for_spreadsheets(table))
                self._waiting[name], self._n_waiting_rows[name] = [], 0

    def _open(self, name: str) -> tuple[pq.ParquetWriter, pyarrow.csv.CSVWriter]:
        """Create the Parquet and CSV writers of one table.

        The files are opened here because Arrow's CSV writer never closes a file that it opened.
        """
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
    """Report a failure to write a scratch file as an IncompleteRun."""
    try:
        yield
    except OSError as error:
        raise IncompleteRun(f"cannot write the tables in {gettempdir()}: {error}") from error


def _safe_for_spreadsheets(table: pa.Table) -> pa.Table:
    """Escape any text in the table that a spreadsheet would run as a formula."""
    for index, field in enumerate(table.schema):
        if field.type == pa.string() and len(table):
            coded = table[index].chunk(0).dictionary_encode()
            safe = pa.array(map(spreadsheet_safe, coded.dictionary.to_pylist()), pa.string())
            table = table.set_column(index, field, safe.take(coded.indices))
    return table
