"""What is stored for a scenario, what is missing, and what must not be used."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from itertools import pairwise

from pipeline.model.errors import IncompleteRun
from pipeline.model.series import Results
from pipeline.model.study import Cell, Piece, Scenario, Study
from pipeline.store import codec
from pipeline.store.folder import Folder
from pipeline.store.partition import NAME, File, Partition, describe, name_prefix
from pipeline.store.spool import spooled

REPLICATES = "replicates"
SET_ASIDE = "set_aside"

DAMAGED, OUTDATED, DUPLICATE = "damaged", "outdated", "duplicate"
LEFT_OVER, STRAY = "temporary", "stray"  # the first is censim's own, and the second is not
_MOST_LISTINGS = 10  # of a folder whose files a live run keeps merging away


def scenario_folder(scenario_id: str) -> str:
    return f"{REPLICATES}/scenario={scenario_id}"


def stored_scenarios(folder: Folder) -> set[str]:
    names = folder.names(REPLICATES)
    return {name.removeprefix("scenario=") for name in names if name.startswith("scenario=")}


def store(folder: Folder, study: Study, scenario: Scenario, results: Results) -> Partition:
    partition, data = codec.encode(results, study.identities(scenario, results.piece.cells))
    folder.write(f"{scenario_folder(scenario.id)}/{partition.name}", data)
    return partition


def stored_as(folder: Folder, scenario: Scenario, piece: Piece) -> Partition | None:
    """The sound partition that holds exactly this piece, if there is one."""
    home, prefix = scenario_folder(scenario.id), name_prefix(piece)
    names = (name for name in folder.names(home) if name.startswith(prefix))
    found = (describe(name, folder.read(f"{home}/{name}") or b"") for name in names)
    return next((each for each in found if each and each.piece == piece), None)


@dataclass
class Inventory:
    folder: Folder
    study: Study
    scenario: Scenario
    uncorrected: bool = False  # admits the results that a later release has corrected
    partitions: list[Partition] = field(default_factory=list)  # by first replicate
    superseded: list[Partition] = field(default_factory=list)  # a larger one holds all their rows
    rejects: dict[str, str] = field(default_factory=dict)  # file name → why
    partly_outdated: dict[str, Partition] = field(default_factory=dict)  # whole, by file name
    corrections: set[str] = field(default_factory=set)  # the reasons of those that outdated a file
    in_memory: Results | None = None  # what was just stored, which spares decoding it again
    _spans: dict[Cell, list[tuple[int, int]]] = field(default_factory=dict)
    _later: "Inventory | None" = None  # taken since, because a file had vanished

    @classmethod
    def take(
        cls,
        folder: Folder,
        study: Study,
        scenario: Scenario,
        *,
        uncorrected: bool = False,
        verified: Iterable[Partition] = (),
    ) -> "Inventory":
        """Read and check every file of the scenario, but for those that are `verified`."""
        inventory = cls(folder, study, scenario, uncorrected)
        current = study.identities(scenario, study.cells(scenario))
        sound = inventory._verify({each.name: each for each in verified})
        for found in sorted(sound, key=_merged_before_its_parts):
            stale = {
                x: held for x, held in found.identities.items() if current.get(x, held) != held
            }
            if stale:
                inventory._outdate(found, stale)
            else:
                inventory._admit(found)
        return inventory

    def _outdate(self, found: Partition, stale: Mapping[str, str]) -> None:
        """Reject a file, but keep the results in it whose estimators are unchanged."""
        self.rejects[found.name] = OUTDATED
        if "" in stale:  # the user's targets have changed, and such a file holds nothing else
            return
        for label, identity in stale.items():
            self.corrections.update(self.study.corrections_since(self.scenario, label, identity))
        if cells := tuple(cell for cell in found.piece.cells if cell.estimator not in stale):
            identities = {x: held for x, held in found.identities.items() if x not in stale}
            self.partly_outdated[found.name] = found
            self._admit(
                replace(found, piece=replace(found.piece, cells=cells), identities=identities)
            )

    @property
    def findings(self) -> Counter[str]:
        """Count the rejected files by reason, and name the corrections that outdated any."""
        return Counter([*self.rejects.values(), *sorted(self.corrections)])

    def file_of(self, found: Partition) -> File | None:
        """Read one of the partitions. That of a partly outdated file is made in memory."""
        if (data := self.folder.read(self.path(found.name))) is None:
            return None
        if (whole := self.partly_outdated.get(found.name)) is None:
            return File(found, data)
        with spooled(found.piece, codec.decode(File(whole, data))) as kept:
            return codec.encode(kept, found.identities)

    def _verify(self, sound: dict[str, Partition]) -> list[Partition]:
        """A file that vanishes meanwhile was merged into one that the next listing shows."""
        for _ in range(_MOST_LISTINGS):
            names = [name for name in self.folder.names(self.path()) if _may_hold_rows(name)]
            for name in (name for name in names if name not in sound and name not in self.rejects):
                if (data := self.folder.read(self.path(name))) is None:
                    continue
                if (found := describe(name, data)) is None:
                    self.rejects[name] = DAMAGED if NAME.fullmatch(name) else STRAY
                elif not self.uncorrected and codec.lost_infinite_estimates(File(found, data)):
                    self.rejects[name] = OUTDATED
                else:
                    sound[name] = found
            if all(
                name in sound for name in names if NAME.fullmatch(name) and name not in self.rejects
            ):
                break
        return [sound[name] for name in names if name in sound]

    def _admit(self, found: Partition) -> None:
        piece = found.piece
        reached = [self._spans[x][-1][1] if x in self._spans else 0 for x in piece.cells]
        if min(reached) >= piece.stop:
            self.superseded.append(found)
        elif max(reached) > piece.start:
            self.rejects[found.name] = DUPLICATE
        else:
            self.partitions.append(found)
            for cell in piece.cells:
                spans = self._spans.setdefault(cell, [])
                start = spans.pop()[0] if spans and spans[-1][1] == piece.start else piece.start
                spans.append((start, piece.stop))

    def missing(self, replicates: int) -> list[Piece]:
        """What the first `replicates` lack. Cells from different code never share a piece.

        Gaps are cut wherever another starts or stops, so that no sample is fitted twice.
        """
        if self.study.imported:  # it has what it has
            return []
        gaps: dict[str, list[tuple[Cell, int, int]]] = {}
        for cell in self.study.cells(self.scenario):
            code_digest, at = self.study.code_digest(self.scenario, cell), 0
            for start, stop in [*self._spans.get(cell, ()), (replicates, replicates)]:
                if at < min(start, replicates):
                    gaps.setdefault(code_digest, []).append((cell, at, min(start, replicates)))
                at = stop
        return [
            Piece(cells, start, stop)
            for own in gaps.values()
            for start, stop in pairwise(sorted({end for _, *ends in own for end in ends}))
            if (cells := tuple(cell for cell, first, last in own if first <= start < last))
        ]

    def holding(self, piece: Piece) -> list[Partition]:
        """The partitions that hold some of `piece`."""
        return [each for each in self.partitions if each.piece.overlaps(piece)]

    def files(self, piece: Piece) -> Iterator[File]:
        """Those of `holding`, one at a time, as they were when taken."""
        for found in self.holding(piece):
            yield self.file_of(found) or self._rebuilt(found)

    def _rebuilt(self, gone: Partition) -> File:
        """From the file into which a live run has merged it."""
        for _ in range(_MOST_LISTINGS):
            if self._later and (whole := self._later.assembled(gone.piece)):
                return whole[0]
            self._later = self.take(
                self.folder,
                self.study,
                self.scenario,
                uncorrected=self.uncorrected,
                verified=(self._later or self).partitions,
            )
        raise IncompleteRun(f"{self.folder.path(self.path(gone.name))} has vanished")

    def assembled(self, piece: Piece) -> tuple[File, Results] | None:
        """One file of `piece`, if the partitions still hold it all."""
        parts = self.holding(piece)
        files = [self.file_of(each) or File(each, b"") for each in parts]
        held = sum(each.piece.rows_shared_with(piece) for each in parts)
        if held < piece.rows or not all(file.is_intact for file in files):
            return None
        identities = {label: code for x in parts for label, code in x.identities.items()}
        with spooled(piece, (part for file in files for part in codec.decode(file))) as spool:
            results = replace(spool, series=dict(spool.series))
        return codec.encode(results, identities), results

    def read(
        self, replicates: int, columns: Collection[str] = codec.VALUES
    ) -> AbstractContextManager[Results]:
        """The first `replicates` of every cell."""
        piece = Piece(self.study.cells(self.scenario), 0, replicates)
        if self.in_memory and self.in_memory.piece == piece:
            return nullcontext(self.in_memory)
        return spooled(
            piece, (x for file in self.files(piece) for x in codec.decode(file, columns))
        )

    def path(self, name: str = "") -> str:
        return f"{scenario_folder(self.scenario.id)}/{name}".rstrip("/")


def _may_hold_rows(name: str) -> bool:
    """Parquet readers skip names with a leading dot or underscore, and so does censim."""
    return not name.startswith((".", "_")) or name.endswith(".tmp") or bool(NAME.fullmatch(name))


def _merged_before_its_parts(found: Partition) -> tuple[int, ...]:
    return found.piece.start, -found.piece.stop, -len(found.piece.cells), found.is_hidden
