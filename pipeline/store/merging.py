"""Merge a scenario's small partitions into large ones, and clear away its rejected files.

A merge has three steps: it publishes the large file under a hidden name, deletes the parts, and
then renames the file to show it. An inventory prefers a merged file to its parts, hidden or not, so
it counts every row once at every step. Other Parquet readers skip the hidden file, and never see a
row twice.
"""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from pipeline.model.series import Results
from pipeline.model.study import Cell, Piece, Scenario, Study
from pipeline.store.folder import TEMPORARY, Folder
from pipeline.store.inventory import LEFT_OVER, SET_ASIDE, Inventory, scenario_folder
from pipeline.store.partition import HIDDEN, MOST_VALUES, Partition


@dataclass
class _MergeGroup:
    """A group of partitions that may be merged into one file."""

    parts: list[Partition]
    cells: set[Cell]
    start: int
    stop: int
    values: int  # This counts the numbers stored in all the parts.

    @classmethod
    def of(cls, part: Partition) -> "_MergeGroup":
        """Return the group that holds one partition."""
        piece = part.piece
        return cls(
            parts=[part],
            cells={*piece.cells},
            start=piece.start,
            stop=piece.stop,
            values=part.values,
        )

    def add(self, other: "_MergeGroup") -> None:
        """Take in another group, which must start no earlier than this one."""
        self.parts += other.parts
        self.cells |= other.cells
        self.stop = max(self.stop, other.stop)
        self.values += other.values

    @property
    def is_rectangle(self) -> bool:
        """Whether the parts hold every cell for every replicate from `start` up to `stop`."""
        rows = sum(part.piece.rows for part in self.parts)
        return rows == (self.stop - self.start) * len(self.cells)


def mergeable(study: Study, scenario: Scenario, parts: Iterable[Partition]) -> Iterator[Piece]:
    """Yield each piece that two or more of the partitions make up and that fits in one file."""
    order = {cell: index for index, cell in enumerate(study.cells(scenario))}
    kinds: dict[Hashable, list[Partition]] = {}
    for part in sorted(parts, key=lambda each: each.piece.start):
        cells = part.piece.cells
        # Results of different code stay apart, so that an edit to one leaves the others' files.
        if all(cell in order for cell in cells):
            kind: Hashable = frozenset(study.code_digest(scenario, cell) for cell in cells)
        else:  # The study has dropped some of these cells.
            kind = cells, tuple(part.identities.items())
        kinds.setdefault(kind, []).append(part)
    for kind, members in kinds.items():
        is_in_study = isinstance(kind, frozenset)
        for group in _chained(_stacked(members)):
            if len(group.parts) == 1:
                continue
            if is_in_study:
                cells = tuple(cell for cell in order if cell in group.cells)
            else:
                cells = members[0].piece.cells
            yield Piece(cells, group.start, group.stop)


def _stacked(parts: Sequence[Partition]) -> Iterator[_MergeGroup]:
    """Group the partitions that hold different cells of the same replicates.

    `parts` must be sorted by first replicate. A group that has gaps, or is too large for one file,
    is yielded as single partitions.
    """
    stacks: list[_MergeGroup] = []
    for group in map(_MergeGroup.of, parts):
        if stacks and group.start < stacks[-1].stop:
            stacks[-1].add(group)
        else:
            stacks.append(group)
    for stack in stacks:
        if stack.is_rectangle and stack.values <= MOST_VALUES:
            yield stack
        else:
            yield from map(_MergeGroup.of, stack.parts)


def _chained(groups: Iterable[_MergeGroup]) -> list[_MergeGroup]:
    """Join groups that have the same cells and consecutive replicates, up to the size of a file."""
    chains: list[_MergeGroup] = []
    latest: dict[frozenset[Cell], _MergeGroup] = {}
    for group in groups:
        cells = frozenset(group.cells)
        last = latest.get(cells)
        if last and last.stop == group.start and last.values + group.values <= MOST_VALUES:
            last.add(group)
        else:
            latest[cells] = group
            chains.append(group)
    return chains


def merge(inventory: Inventory) -> list[Partition]:
    """Merge the inventory's partitions where possible, and update the inventory.

    Only the files to be merged are read. Return the parts of any merge that was skipped because one
    of them was damaged or missing.
    """
    folder, spoilt = inventory.folder, []
    for piece in list(mergeable(inventory.study, inventory.scenario, inventory.partitions)):
        parts = inventory.holding(piece)
        if (whole := inventory.assembled(piece)) is None:
            spoilt += parts
            continue
        (merged, data), inventory.in_memory = whole
        hidden = replace(merged, name=HIDDEN + merged.name)
        folder.write(inventory.path(hidden.name), data)
        others = [each for each in inventory.partitions if not each.piece.overlaps(piece)]
        inventory.partitions = sorted([*others, hidden], key=lambda each: each.piece.start)
        inventory.superseded = parts
        _finish_merge(inventory)
    return spoilt


def _finish_merge(inventory: Inventory) -> None:
    """Delete the superseded parts and show the hidden files.

    These are the last two steps of a merge, so this also completes one that was interrupted.
    """
    folder = inventory.folder
    if inventory.superseded:
        folder.check_owner()
        folder.remove(*(inventory.path(each.name) for each in inventory.superseded))
        inventory.superseded = []
    for index, found in enumerate(inventory.partitions):
        if found.is_hidden:
            shown = replace(found, name=found.name.removeprefix(HIDDEN))
            inventory.partitions[index] = shown
            folder.move(inventory.path(found.name), inventory.path(shown.name))


def _save_current_results(inventory: Inventory) -> None:
    """Copy the results that are still valid in each partly outdated file to a new hidden file."""
    for index, found in enumerate(inventory.partitions):
        if found.name in inventory.partly_outdated and (kept := inventory.file_of(found)):
            hidden = replace(kept.partition, name=HIDDEN + kept.partition.name)
            inventory.folder.write(inventory.path(hidden.name), kept.data)
            inventory.partitions[index] = hidden
    inventory.superseded = [x for x in inventory.superseded if x.name not in inventory.rejects]


def tidied(
    folder: Folder, study: Study, scenario: Scenario, fresh: tuple[Partition, Results] | None = None
) -> Inventory:
    """Clear away a scenario's rejected files, merge the rest, and return its inventory.

    `fresh` is a partition that was just stored, with its results. It is not verified again.
    """
    home = scenario_folder(scenario.id)
    left_over = [name for name in folder.names(home) if name.endswith(TEMPORARY)]
    # Temporary files go first, or a task of an earlier run could still publish one of them.
    folder.remove(*(f"{home}/{name}" for name in left_over))
    inventory = Inventory.take(folder, study, scenario, verified=fresh[:1] if fresh else ())
    inventory.in_memory = fresh[1] if fresh else None
    _save_current_results(inventory)
    for name in inventory.rejects:
        folder.move(inventory.path(name), f"{SET_ASIDE}/{scenario.id}-{name}")
    inventory.rejects |= dict.fromkeys(left_over, LEFT_OVER)
    _finish_merge(inventory)
    merge(inventory)
    return inventory
