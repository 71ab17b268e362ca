"""A stored run, as a program sees it."""

import os
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from estimators.basics.errors import InputError
from pipeline.model.columns import TABLES
from pipeline.model.study import Piece, Scenario, Study
from pipeline.results.notebook import as_html
from pipeline.store.folder import Folder
from pipeline.store.inventory import Inventory
from pipeline.store.manifest import FORMAT_VERSION, MANIFEST, Manifest
from pipeline.store.partition import opened
from pipeline.store.tables import table_of
from pipeline.summarise.review import review


@dataclass(frozen=True)
class StoredRun:
    """A run's files. A finished run has its tables stored; any other's are reduced on demand."""

    folder: Folder
    manifest: Manifest = field(repr=False)
    # The manifest's checksum, if the stored tables belong to it. A later run can replace them.
    stamp: int | None

    @classmethod
    def at(cls, location: str | os.PathLike[str]) -> "StoredRun":
        folder = Folder.at(location)
        if (manifest := Manifest.read(folder)) is None:
            raise InputError(f"{folder.url} is not a censim run: it has no {MANIFEST}")
        return cls.of(folder, manifest)

    @classmethod
    def of(cls, folder: Folder, manifest: Manifest) -> "StoredRun":
        return cls(folder, manifest, _stamp(folder) if manifest.complete else None)

    def verified(self) -> "StoredRun":
        """Without its stored tables, if they follow older rules or lack a replicate."""
        if self.is_dated:
            return replace(self, stamp=None)
        counts = self.table("scenarios")["replicates"] if self.stamp is not None else ()
        pairs = zip(self.study.scenarios, counts, strict=False)
        lacking = any(self.inventory(scenario).missing(count) for scenario, count in pairs)
        return replace(self, stamp=None) if lacking else self

    @property
    def study(self) -> Study:
        return self.manifest.study

    @property
    def is_dated(self) -> bool:
        """Whether an earlier release wrote it. It opens as that one left it."""
        return self.manifest.format_version < FORMAT_VERSION

    def inventory(self, scenario: Scenario) -> Inventory:
        return Inventory.take(self.folder, self.study, scenario)

    def table(self, name: str, where: pc.Expression | None = None) -> pd.DataFrame:
        frame: pd.DataFrame = self._arrow(name, where).to_pandas()
        return frame

    def _arrow(self, name: str, where: pc.Expression | None) -> pa.Table:
        current = self.stamp == _stamp(self.folder)
        if current and (data := self.folder.read(f"{name}.parquet")):
            try:
                file = pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True)
                groups = (file.read_row_group(index) for index in range(file.num_row_groups))
                parts = [group if where is None else group.filter(where) for group in groups]
                return pa.concat_tables([file.schema_arrow.empty_table(), *parts])
            except (pa.ArrowException, OSError):
                pass  # a damaged table is rebuilt from the replicates
        return self._reduced[name] if where is None else self._reduced[name].filter(where)

    @cached_property
    def _reduced(self) -> dict[str, pa.Table]:
        parts: dict[str, list[pa.Table]] = {name: [] for name in TABLES}
        for scenario in self.study.scenarios:
            for name, rows in review(self.inventory(scenario), partial=True).tables.items():
                parts[name].append(table_of(self.study, name, [(scenario, rows)]))
        return {name: pa.concat_tables(own) for name, own in parts.items()}

    def rows(self, scenario: Scenario, start: int, stop: int) -> pa.Table | None:
        """The stored rows of the study's cells, in the order of cell and replicate."""
        cells = self.study.cells(scenario)
        slices: dict[Any, list[pa.Table]] = {cell: [] for cell in cells}
        behind_tables = self.stamp is not None
        inventory = Inventory.take(self.folder, self.study, scenario, uncorrected=behind_tables)
        for found, data in inventory.files(Piece(cells, start, stop)):
            table, held = opened(data).read(use_threads=False), found.piece
            first, last = max(start, held.start), min(stop, held.stop)
            for index, cell in enumerate(held.cells):
                if cell in slices:
                    slices[cell].append(
                        table.slice(index * held.size + first - held.start, last - first)
                    )
        parts: Sequence[pa.Table] = [part for cell in cells for part in slices[cell]]
        if not parts:
            return None
        table = pa.concat_tables(parts, promote_options="default")
        return table.add_column(0, "scenario", pa.repeat(scenario.id, len(table)))


def _stamp(folder: Folder) -> int:
    return zlib.crc32(folder.read(MANIFEST) or b"")


class Run:
    """The results of a study. Each table is a DataFrame, described in docs/outputs.md."""

    def __init__(self, stored: StoredRun) -> None:
        self._stored = stored

    @property
    def path(self) -> Path | str:
        """The run's folder, or its URL."""
        folder = self._stored.folder
        return Path(folder.url) if folder.is_local else folder.url

    @property
    def complete(self) -> bool:
        """If not, the tables summarise the replicates that are stored so far."""
        return bool(self.scenarios["complete"].all())

    @cached_property
    def summary(self) -> pd.DataFrame:
        return self._stored.table("summary")

    @cached_property
    def efficiency(self) -> pd.DataFrame:
        return self._stored.table("efficiency")

    @cached_property
    def winners(self) -> pd.DataFrame:
        return self._stored.table("winners")

    @cached_property
    def failures(self) -> pd.DataFrame:
        return self._stored.table("failures")

    @cached_property
    def scenarios(self) -> pd.DataFrame:
        return self._stored.table("scenarios")

    @cached_property
    def replicates(self) -> pd.DataFrame:
        """Every replicate behind the tables. This reads them all into memory."""
        counts = zip(self._stored.study.scenarios, self.scenarios["replicates"], strict=True)
        parts = [self._stored.rows(scenario, 0, count) for scenario, count in counts]
        stored = [part for part in parts if part is not None]
        return (
            pa.concat_tables(stored, promote_options="default").to_pandas()
            if stored
            else pd.DataFrame()
        )

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"

    def _repr_html_(self) -> str:
        return as_html(self, self._stored.study)


def open_run(path: str | os.PathLike[str]) -> Run:
    """Open a stored run, finished or not, from a folder or a URL."""
    return Run(StoredRun.at(path))
