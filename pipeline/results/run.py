"""Open a stored run. `Run` is the public view of it, and `StoredRun` reads its files."""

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
    """The files of a run.

    A finished run has its tables stored. Those of any other are computed from its replicates when
    they are first needed.
    """

    folder: Folder
    manifest: Manifest = field(repr=False)
    # The manifest's checksum, if the stored tables belong to it. A later run can replace them.
    stamp: int | None

    @classmethod
    def at(cls, location: str | os.PathLike[str]) -> "StoredRun":
        """Open the run in a folder or at a URL. Raise InputError if there is none."""
        folder = Folder.at(location)
        if (manifest := Manifest.read(folder)) is None:
            raise InputError(f"{folder.url} is not a censim run: it has no {MANIFEST}")
        return cls.of(folder, manifest)

    @classmethod
    def of(cls, folder: Folder, manifest: Manifest) -> "StoredRun":
        return cls(folder, manifest, _stamp(folder) if manifest.complete else None)

    def verified(self) -> "StoredRun":
        """Return the run, set to recompute its tables if they are dated or a replicate is lost."""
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
        """Whether the run is in an earlier format. It opens with the tables that it stored."""
        return self.manifest.format_version < FORMAT_VERSION

    def inventory(self, scenario: Scenario) -> Inventory:
        return Inventory.take(self.folder, self.study, scenario)

    def table(self, name: str, where: pc.Expression | None = None) -> pd.DataFrame:
        """Return one of the tables, or only its rows that satisfy `where`."""
        frame: pd.DataFrame = self._arrow(name, where).to_pandas()
        return frame

    def _arrow(self, name: str, where: pc.Expression | None) -> pa.Table:
        """Read a stored table if it is current and sound, and otherwise recompute it."""
        if name == "warnings" and not self.study.own_names:  # Earlier releases wrote no such file.
            return table_of(self.study, name, [])
        current = self.stamp == _stamp(self.folder)
        if current and (data := self.folder.read(f"{name}.parquet")):
            try:
                file = pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True)
                groups = (file.read_row_group(index) for index in range(file.num_row_groups))
                parts = [group if where is None else group.filter(where) for group in groups]
                return pa.concat_tables([file.schema_arrow.empty_table(), *parts])
            except (pa.ArrowException, OSError):
                pass  # A damaged table is rebuilt from the replicates.
        return self._reduced[name] if where is None else self._reduced[name].filter(where)

    @cached_property
    def _reduced(self) -> dict[str, pa.Table]:
        """All the tables, computed from the replicates that are stored so far."""
        parts: dict[str, list[pa.Table]] = {name: [] for name in TABLES}
        for scenario in self.study.scenarios:
            for name, rows in review(self.inventory(scenario), partial=True).tables.items():
                parts[name].append(table_of(self.study, name, [(scenario, rows)]))
        return {name: pa.concat_tables(own) for name, own in parts.items()}

    def rows(self, scenario: Scenario, start: int, stop: int) -> pa.Table | None:
        """Return the stored replicates from `start` up to `stop`, or None if there are none.

        The rows are in the order of the study's cells, and then of the replicates.
        """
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
    """Return the checksum of the manifest that the folder holds."""
    return zlib.crc32(folder.read(MANIFEST) or b"")


class Run:
    """The results of a study, as pandas DataFrames.

    `run_study`, `open_run` and `import_replicates` return one. Each table is read on first use. All
    but `replicates` start with the column `scenario` and a column for each factor. A notebook shows
    a run as a short summary.

    Parameters
    ----------
    stored : StoredRun
        The files of the run. Call `open_run` in place of this constructor.

    Examples
    --------
    Here `run` is the result of the example in `run_study`.

    >>> run.complete
    True
    >>> rows = run.efficiency.query("estimator == 'mle' and measure == 're_mse'")
    >>> print(rows[["target", "baseline", "value", "mcse"]].round(2).to_string(index=False))
    target baseline  value  mcse
        mu       ge   1.05  0.03
     sigma       ge   1.11  0.05
    """

    def __init__(self, stored: StoredRun) -> None:
        self._stored = stored

    @property
    def path(self) -> Path | str:
        """The run's folder, or its URL."""
        folder = self._stored.folder
        return Path(folder.url) if folder.is_local else folder.url

    @property
    def complete(self) -> bool:
        """Whether the run has finished. If not, the tables summarise what is stored so far."""
        return bool(self.scenarios["complete"].all())

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The performance measures, with a row for each scenario, estimator, target and measure.

        `measure` is "bias", "mse", "coverage" and so on, with its `value` and its Monte Carlo
        standard error `mcse`. `n_used` and `n_failed` count replicates. `heavy_tail` marks a value
        that a few extreme replicates make unreliable.
        """
        return self._stored.table("summary")

    @cached_property
    def efficiency(self) -> pd.DataFrame:
        """The relative efficiencies "re_variance" and "re_mse", in the layout of `summary`.

        A value is the variance or MSE of the `baseline` over that of the estimator, on the
        replicates where both succeeded. Above 1, the estimator is the better one.
        """
        return self._stored.table("efficiency")

    @cached_property
    def winners(self) -> pd.DataFrame:
        """The best estimator by MSE, with a row for each scenario and target.

        `winner` is null where there is none. `lead` is the MSE of the `runner_up` over the
        winner's, less 1. `tied` is a JSON list of the rivals that are not clearly worse.
        """
        return self._stored.table("winners")

    @cached_property
    def failures(self) -> pd.DataFrame:
        """The failed fits, with a row for each scenario, estimator and reason.

        The columns include `status`, `message`, `n_failed`, and the first such `replicate`.
        """
        return self._stored.table("failures")

    @cached_property
    def warnings(self) -> pd.DataFrame:
        """The warnings of your own code, with a row for each scenario, estimator and message.

        The columns include `message`, `n_warned`, and the first such `replicate`.
        """
        return self._stored.table("warnings")

    @cached_property
    def scenarios(self) -> pd.DataFrame:
        """The scenarios, with the columns `replicates`, `complete` and `precision_met`."""
        return self._stored.table("scenarios")

    @cached_property
    def replicates(self) -> pd.DataFrame:
        """Every result behind the tables. This reads them all into memory.

        There is a row for each `scenario`, `replicate`, `estimator` and `target`. The other columns
        include `status`, `estimate`, `se`, `lower`, `upper` and `covered`.
        """
        counts = zip(self._stored.study.scenarios, self.scenarios["replicates"], strict=True)
        parts = [self._stored.rows(scenario, 0, count) for scenario, count in counts]
        stored = [part for part in parts if part is not None]
        if not stored:
            return pd.DataFrame()
        table: pd.DataFrame = pa.concat_tables(stored, promote_options="default").to_pandas()
        return table

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"

    def _repr_html_(self) -> str:
        return as_html(self, self._stored.study)


def open_run(path: str | os.PathLike[str]) -> Run:
    """Open a stored run, whether it has finished or not.

    Parameters
    ----------
    path : str or path-like
        The run's folder, or a URL such as "s3://bucket/run".

    Returns
    -------
    Run
        The tables of results. Those of an unfinished run summarise what is stored so far.

    Raises
    ------
    InputError
        If there is no run there, or it is in a newer format than this release reads.

    Examples
    --------
    This opens the folder that the example in `run_study` wrote.

    >>> import censim
    >>> run = censim.open_run("outputs/quick")
    >>> print(run.scenarios[["family", "n", "replicates"]].to_string(index=False))
    family  n  replicates
    normal 20         200
    """
    return Run(StoredRun.at(path))
