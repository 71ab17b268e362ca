"""Find out what is stored for a scenario, what is missing, and which files must not be used."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from itertools import pairwise

from pipeline.model.errors import IncompleteRun
from pipeline.model.series import Results, deserves_another_try
from pipeline.model.study import Cell, Piece, Scenario, Study
from pipeline.store import codec
from pipeline.store.folder import Folder
from pipeline.store.partition import NAME, File, Partition, describe, name_prefix
from pipeline.store.spool import spooled

REPLICATES = "replicates"
SET_ASIDE = "set_aside"

# These are the reasons for rejecting a file. A left-over file is a temporary one of censim's,
# and a stray file is one that censim did not write. In a cut-short one, replicates ran out of
# memory, or over a time limit that has since been raised.
DAMAGED, OUTDATED, DUPLICATE = "damaged", "outdated", "duplicate"
LEFT_OVER, STRAY, CUT_SHORT = "temporary", "stray", "cut-short"
# A live run can merge files away while they are read, so a folder is listed up to this many times.
_MOST_LISTINGS = 10


def scenario_folder(scenario_id: str) -> str:
    """Return the folder of a scenario's partitions, relative to the run's folder."""
    return f"{REPLICATES}/scenario={scenario_id}"


def stored_scenarios(folder: Folder) -> set[str]:
    """Return the ids of the scenarios that have a folder of partitions."""
    names = folder.names(REPLICATES)
    return {name.removeprefix("scenario=") for name in names if name.startswith("scenario=")}


def store(folder: Folder, study: Study, scenario: Scenario, results: Results) -> Partition:
    """Write the results as one partition, and return its description."""
    partition, data = codec.encode(results, study.identities(scenario, results.piece.cells))
    folder.write(f"{scenario_folder(scenario.id)}/{partition.name}", data)
    return partition


def stored_as(folder: Folder, scenario: Scenario, piece: Piece) -> Partition | None:
    """Return the intact partition that holds exactly this piece, if there is one."""
    home, prefix = scenario_folder(scenario.id), name_prefix(piece)
    names = (name for name in folder.names(home) if name.startswith(prefix))
    found = (describe(name, folder.read(f"{home}/{name}") or b"") for name in names)
    return next((each for each in found if each and each.piece == piece), None)


@dataclass
class Inventory:
    """The files of one scenario, sorted into usable, superseded and rejected ones.

    The constructor reads nothing. Use `take` to list and check what is stored.
    """

    folder: Folder
    study: Study
    scenario: Scenario
    uncorrected: bool = False  # If true, format 1 files that lost infinite estimates are accepted.
    partitions: list[Partition] = field(default_factory=list)  # They are sorted by first replicate.
    superseded: list[Partition] = field(default_factory=list)  # Others hold all of their rows.
    rejects: dict[str, str] = field(default_factory=dict)  # This maps a file name to the reason.
    # These files, by name, have both outdated and valid cells. `partitions` has the valid ones.
    partly_outdated: dict[str, Partition] = field(default_factory=dict)
    # These are the descriptions of the corrections to censim that have outdated some file.
    corrections: set[str] = field(default_factory=set)
    in_memory: Results | None = None  # Results that were just stored need not be decoded again.
    # For each cell, these are the (start, stop) ranges of the stored replicates, in order.
    _spans: dict[Cell, list[tuple[int, int]]] = field(default_factory=dict)
    _later: "Inventory | None" = None  # This newer inventory is taken if a file has vanished.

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
        """Read and check the scenario's files. Those in `verified` are not read again."""
        inventory = cls(folder, study, scenario, uncorrected)
        current = study.identities(scenario, study.cells(scenario))
        sound = inventory._verify({each.name: each for each in verified})
        for found in sorted(sound, key=_merged_before_its_parts):
            stale = {
                label: identity
                for label, identity in found.identities.items()
                if current.get(label, identity) != identity
            }
            if stale:
                inventory._outdate(found, stale)
            else:
                inventory._admit(found)
        return inventory

    def _outdate(self, found: Partition, stale: Mapping[str, str]) -> None:
        """Reject a file, but keep the results in it whose estimators are unchanged."""
        self.rejects[found.name] = OUTDATED
        if "" in stale:  # The user's targets have changed, and such a file holds nothing else.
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
        """Read a partition, or return None if its file has vanished.

        For a partly outdated file, the valid cells are encoded as a new file in memory.
        """
        if (data := self.folder.read(self.path(found.name))) is None:
            return None
        if (whole := self.partly_outdated.get(found.name)) is None:
            return File(found, data)
        with spooled(found.piece, codec.decode(File(whole, data))) as kept:
            return codec.encode(kept, found.identities)

    def _verify(self, sound: dict[str, Partition]) -> list[Partition]:
        """Return the partitions that pass their checks, and record the other files as rejects.

        `sound` holds those already checked, by name, and is added to. A file that vanishes before
        it is read has been merged into another, so the folder is then listed again.
        """
        for _ in range(_MOST_LISTINGS):
            names = [name for name in self.folder.names(self.path()) if _may_hold_rows(name)]
            for name in names:
                if name in sound or name in self.rejects:
                    continue
                if (data := self.folder.read(self.path(name))) is None:
                    continue
                if (found := describe(name, data)) is None:
                    self.rejects[name] = DAMAGED if NAME.fullmatch(name) else STRAY
                elif not self.uncorrected and codec.lost_infinite_estimates(File(found, data)):
                    self.rejects[name] = OUTDATED
                elif not self.uncorrected and self._was_cut_short(File(found, data)):
                    self.rejects[name] = CUT_SHORT
                else:
                    sound[name] = found
            if all(
                name in sound for name in names if NAME.fullmatch(name) and name not in self.rejects
            ):
                break
        return [sound[name] for name in names if name in sound]

    def _was_cut_short(self, file: File) -> bool:
        """Tell whether a file has failures for want of memory or time, which may not recur."""
        if not self.study.own_names:
            return False
        return any(deserves_another_try(x, self.study.time_limit) for x in codec.messages(file))

    def _admit(self, found: Partition) -> None:
        """Record a partition as usable, superseded or a duplicate, by its overlap with others.

        Partitions must arrive in the order of `_merged_before_its_parts`.
        """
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
        """Return the pieces that are needed to complete the first `replicates` replicates.

        Cells from different code never share a piece. Each gap is cut wherever another gap starts
        or stops, so that cells which lack the same replicates are computed from one fit.
        """
        if self.study.imported:  # An imported run cannot be grown.
            return []
        gaps: dict[str, list[tuple[Cell, int, int]]] = {}
        for cell in self.study.cells(self.scenario):
            code_digest, at = self.study.code_digest(self.scenario, cell), 0
            for start, stop in [*self._spans.get(cell, ()), (replicates, replicates)]:
                if at < min(start, replicates):
                    gaps.setdefault(code_digest, []).append((cell, at, min(start, replicates)))
                at = stop
        pieces = []
        for same_code in gaps.values():
            boundaries = sorted({end for _, *ends in same_code for end in ends})
            for start, stop in pairwise(boundaries):
                cells = tuple(cell for cell, first, last in same_code if first <= start < last)
                if cells:
                    pieces.append(Piece(cells, start, stop))
        return pieces

    def holding(self, piece: Piece) -> list[Partition]:
        """Return the partitions that hold some of `piece`."""
        return [each for each in self.partitions if each.piece.overlaps(piece)]

    def files(self, piece: Piece) -> Iterator[File]:
        """Yield the files that hold some of `piece`, rebuilding any that has been merged away."""
        for found in self.holding(piece):
            yield self.file_of(found) or self._rebuilt(found)

    def _rebuilt(self, gone: Partition) -> File:
        """Rebuild a vanished partition from the file into which a live run has merged it."""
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
        """Build one file of `piece` in memory, and return it with its results.

        Return None if the partitions do not cover the piece, or if one is damaged or missing.
        """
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
        """Return a context manager that gives the first `replicates` results of every cell."""
        piece = Piece(self.study.cells(self.scenario), 0, replicates)
        if self.in_memory and self.in_memory.piece == piece:
            return nullcontext(self.in_memory)
        return spooled(
            piece, (x for file in self.files(piece) for x in codec.decode(file, columns))
        )

    def path(self, name: str = "") -> str:
        """Return the path of one of the scenario's files, or of its folder, within the run."""
        return f"{scenario_folder(self.scenario.id)}/{name}".rstrip("/")


def _may_hold_rows(name: str) -> bool:
    """Tell whether a file has to be checked.

    Like Parquet readers, censim skips names with a leading dot or underscore. The exceptions are
    hidden partitions and names that end in `.tmp`.
    """
    return not name.startswith((".", "_")) or name.endswith(".tmp") or bool(NAME.fullmatch(name))


def _merged_before_its_parts(found: Partition) -> tuple[int, ...]:
    """Return a sort key that orders by first replicate, with a merged file before its parts."""
    return found.piece.start, -found.piece.stop, -len(found.piece.cells), found.is_hidden
