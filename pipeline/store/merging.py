"""Keep a scenario's folder to few files, all of them sound.

A merge publishes the large file under a hidden name, deletes the parts, and then shows the file.
An inventory prefers a file to its parts, hidden or not, so it counts every row once at every step.
Other Parquet readers skip the hidden file, and never see a row twice.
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
    """Partitions that may become one."""

    parts: list[Partition]
    cells: set[Cell]
    start: int
    stop: int
    values: int

    @classmethod
    def of(cls, part: Partition) -> "_MergeGroup":
        return cls([part], {*part.piece.cells}, part.piece.start, part.piece.stop, part.values)

    def add(self, other: "_MergeGroup") -> None:
        self.parts += other.parts
        self.cells |= other.cells
        self.stop, self.values = max(self.stop, other.stop), self.values + other.values

    @property
    def is_rectangle(self) -> bool:
        rows = sum(part.piece.rows for part in self.parts)
        return rows == (self.stop - self.start) * len(self.cells)


def mergeable(study: Study, scenario: Scenario, parts: Iterable[Partition]) -> Iterator[Piece]:
    """The pieces that several of these partitions make up, and that one file has room for."""
    order = {cell: index for index, cell in enumerate(study.cells(scenario))}
    kinds: dict[Hashable, list[Partition]] = {}
    for part in sorted(parts, key=lambda each: each.piece.start):
        cells = part.piece.cells
        # An edit outdates a whole file, so the results of different code stay apart.
        if all(cell in order for cell in cells):
            kind: Hashable = frozenset(study.code_digest(scenario, cell) for cell in cells)
        else:  # the study has dropped some of them
            kind = cells, tuple(part.identities.items())
        kinds.setdefault(kind, []).append(part)
    for kind, own in kinds.items():
        for group in (group for group in _chained(_stacked(own)) if len(group.parts) > 1):
            known = isinstance(kind, frozenset)
            cells = tuple(x for x in order if x in group.cells) if known else own[0].piece.cells
            yield Piece(cells, group.start, group.stop)


def _stacked(parts: Sequence[Partition]) -> Iterator[_MergeGroup]:
    """Join the partitions that hold different cells of the same replicates."""
    stacks: list[_MergeGroup] = []
    for group in map(_MergeGroup.of, parts):
        if stacks and group.start < stacks[-1].stop:
            stacks[-1].add(group)
        else:
            stacks.append(group)
    for stack in stacks:
        fits = stack.is_rectangle and stack.values <= MOST_VALUES
        yield from [stack] if fits else map(_MergeGroup.of, stack.parts)


def _chained(groups: Iterable[_MergeGroup]) -> list[_MergeGroup]:
    """Join each to the one with the same cells that stops where it starts."""
    chains: list[_MergeGroup] = []
    latest: dict[frozenset[Cell], _MergeGroup] = {}
    for group in groups:
        last = latest.get(cells := frozenset(group.cells))
        if last and last.stop == group.start and last.values + group.values <= MOST_VALUES:
            last.add(group)
        else:
            latest[cells] = group
            chains.append(group)
    return chains


def merge(inventory: Inventory) -> list[Partition]:
    """Merge what can be, reading no other files. Returns those whose merge found one gone bad."""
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
        _finish(inventory)
    return spoilt


def _finish(inventory: Inventory) -> None:
    """The last two steps of a merge, which may have been interrupted."""
    folder = inventory.folder
    if inventory.superseded:
        folder.check_owner()
        folder.remove(*(inventory.path(each.name) for each in inventory.superseded))
        inventory.superseded = []
    for index, found in enumerate(inventory.partitions):
        if found.is_hidden:
            inventory.partitions[index] = shown = replace(
                found, name=found.name.removeprefix(HIDDEN)
            )
            folder.move(inventory.path(found.name), inventory.path(shown.name))


def _save_current_results(inventory: Inventory) -> None:
    """Give a hidden file of their own to the results that stay from each partly outdated one."""
    for index, found in enumerate(inventory.partitions):
        if found.name in inventory.partly_outdated and (kept := inventory.file_of(found)):
            hidden = replace(kept.partition, name=HIDDEN + kept.partition.name)
            inventory.folder.write(inventory.path(hidden.name), kept.data)
            inventory.partitions[index] = hidden
    inventory.superseded = [x for x in inventory.superseded if x.name not in inventory.rejects]


def tidied(
    folder: Folder, study: Study, scenario: Scenario, fresh: tuple[Partition, Results] | None = None
) -> Inventory:
    """Clear the rejects away, and merge the rest. `fresh` was just stored, and needs no check."""
    home = scenario_folder(scenario.id)
    left_over = [name for name in folder.names(home) if name.endswith(TEMPORARY)]
    folder.remove(*(f"{home}/{name}" for name in left_over))  # first, or an orphan could publish it
    inventory = Inventory.take(folder, study, scenario, verified=fresh[:1] if fresh else ())
    inventory.in_memory = fresh[1] if fresh else None
    _save_current_results(inventory)
    for name in inventory.rejects:
        folder.move(inventory.path(name), f"{SET_ASIDE}/{scenario.id}-{name}")
    inventory.rejects |= dict.fromkeys(left_over, LEFT_OVER)
    _finish(inventory)
    merge(inventory)
    return inventory
