"""What is stored for a scenario, what is missing, and what must not be used."""

from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from itertools import pairwise

from pipeline.model.errors import IncompleteRun
from pipeline.model.series import Results
from pipeline.model.study import Cell, Piece, Scenario, Study
from pipeline.store import partition
from pipeline.store.folder import TEMPORARY, Folder
from pipeline.store.partition import Partition
from pipeline.store.shelf import shelved

REPLICATES = "replicates"
SET_ASIDE = "set_aside"

DAMAGED, OUTDATED, DUPLICATE = "damaged", "outdated", "duplicate"
LEFT_OVER, STRAY = "temporary", "stray"  # the first is censim's own, and the second is not


def scenario_folder(scenario_id: str) -> str:
    return f"{REPLICATES}/scenario={scenario_id}"


def stored_scenarios(folder: Folder) -> set[str]:
    names = folder.names(REPLICATES)
    return {name.removeprefix("scenario=") for name in names if name.startswith("scenario=")}


def store(folder: Folder, study: Study, scenario: Scenario, results: Results) -> None:
    name, data = partition.encode(results, study.identities(scenario, results.piece.cells))
    folder.write(f"{scenario_folder(scenario.id)}/{name}", data)


def is_stored(folder: Folder, scenario: Scenario, piece: Piece) -> bool:
    """Whether one sound partition holds exactly this piece."""
    home, prefix = scenario_folder(scenario.id), partition.name_prefix(piece)
    names = (name for name in folder.names(home) if name.startswith(prefix))
    found = (partition.describe(name, folder.read(f"{home}/{name}") or b"") for name in names)
    return any(each and each.piece == piece for each in found)


@dataclass
class Inventory:
    folder: Folder
    study: Study
    scenario: Scenario
    partitions: list[Partition] = field(default_factory=list)
    rejects: dict[str, str] = field(default_factory=dict)  # file name → why
    in_memory: Results | None = None  # what was just stored, which spares decoding it again
    _spans: dict[Cell, list[tuple[int, int]]] = field(default_factory=dict)

    @classmethod
    def take(
        cls,
        folder: Folder,
        study: Study,
        scenario: Scenario,
        tidy: bool = False,
        uncorrected: bool = False,
    ) -> "Inventory":
        """Read and verify every file of the scenario. With `tidy`, clear the rejects away.

        `uncorrected` admits the results that a later release has corrected.
        """
        inventory = cls(folder, study, scenario)
        current = study.identities(scenario, study.cells(scenario))
        names = folder.names(inventory._path())
        if tidy and (strays := [name for name in names if name.endswith(TEMPORARY)]):
            for name in strays:
                folder.remove(inventory._path(name))
            inventory.rejects |= dict.fromkeys(strays, LEFT_OVER)
            names = folder.names(inventory._path())  # an orphaned task may just have published one
        for name in names:  # by first replicate
            if name.startswith((".", "_")) and not name.endswith(".tmp"):
                continue  # Parquet readers skip these too
            if (data := folder.read(inventory._path(name))) is None:
                continue
            found = partition.describe(name, data)
            why: str | None
            if found is None:
                why = DAMAGED if partition.NAME.fullmatch(name) else STRAY
            elif not uncorrected and partition.lost_infinite_estimates(found, data):
                why = OUTDATED
            else:
                why = inventory._admit(found, current)
            if why:
                inventory.rejects[name] = why
                if tidy:
                    folder.move(inventory._path(name), f"{SET_ASIDE}/{scenario.id}-{name}")
        return inventory

    def _admit(self, found: Partition, current: dict[str, str]) -> str | None:
        if any(current.get(label, held) != held for label, held in found.identities.items()):
            return OUTDATED
        piece = found.piece
        if any(
            self._spans[cell][-1][1] > piece.start for cell in piece.cells if cell in self._spans
        ):
            return DUPLICATE
        self.partitions.append(found)
        for cell in piece.cells:
            spans = self._spans.setdefault(cell, [])
            start = spans.pop()[0] if spans and spans[-1][1] == piece.start else piece.start
            spans.append((start, piece.stop))
        return None

    def missing(self, replicates: int) -> list[Piece]:
        """What the first `replicates` lack. Cells from different code never share a piece.

        Gaps are cut wherever another starts or stops, so that no sample is fitted twice.
        """
        if self.study.imported:  # it has what it has
            return []
        gaps: dict[str, list[tuple[Cell, int, int]]] = {}
        for cell in self.study.cells(self.scenario):
            edition, at = self.study.estimators[cell.estimator].edition, 0
            edition += self.study.target_edition * (cell.target in self.scenario.own_targets)
            for start, stop in [*self._spans.get(cell, ()), (replicates, replicates)]:
                if at < min(start, replicates):
                    gaps.setdefault(edition, []).append((cell, at, min(start, replicates)))
                at = stop
        return [
            Piece(cells, start, stop)
            for own in gaps.values()
            for start, stop in pairwise(sorted({end for _, *ends in own for end in ends}))
            if (cells := tuple(cell for cell, first, last in own if first <= start < last))
        ]

    def files(self, piece: Piece) -> Iterator[tuple[Partition, bytes]]:
        """The partitions that hold some of `piece`, one at a time."""
        for found in self.partitions:
            held = found.piece
            if (
                held.start < piece.stop
                and piece.start < held.stop
                and {*held.cells} & {*piece.cells}
            ):
                if (data := self.folder.read(self._path(found.name))) is None:
                    raise IncompleteRun(f"{self.folder.path(self._path(found.name))} has vanished")
                yield found, data

    def read(
        self, replicates: int, columns: Collection[str] = partition.VALUES
    ) -> AbstractContextManager[Results]:
        """The first `replicates` of every cell."""
        piece = Piece(self.study.cells(self.scenario), 0, replicates)
        if self.in_memory and self.in_memory.piece == piece:
            return nullcontext(self.in_memory)
        return shelved(piece, (partition.decode(*file, columns) for file in self.files(piece)))

    def _path(self, name: str = "") -> str:
        return f"{scenario_folder(self.scenario.id)}/{name}".rstrip("/")
