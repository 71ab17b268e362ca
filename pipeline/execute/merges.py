"""Merge a scenario's small partitions while it runs. Its review merges the last of them."""

from dataclasses import dataclass

from pipeline.execute import tasks
from pipeline.execute.backlog import Backlog, Open
from pipeline.execute.pool import Killed, Pool, Task
from pipeline.store.partition import MOST_VALUES, Partition

_MERGED_AT_ONCE = 24  # new files, which makes merging a small share of the tasks


@dataclass
class Merges:
    """A merge is told its files, so it lists no folder and meets none that is being written."""

    job: tasks.Job
    pool: Pool
    backlog: Backlog

    def note(self, owner: Open, stored: Partition) -> None:
        owner.new_files += _small([stored])
        if len(owner.new_files) < _MERGED_AT_ONCE or owner.is_merging:
            return
        parts = [*owner.old_files, *owner.new_files]
        owner.new_files, owner.is_merging = [], True
        owner.outstanding += 1

        def ended(left: list[Partition] | Killed) -> None:
            owner.old_files = [] if isinstance(left, Killed) else _small(left)
            owner.is_merging = False
            self.backlog.settle(owner)

        self.pool.submit(Task(tasks.merge, (self.job, owner.scenario, parts)), ended)


def _small(parts: list[Partition]) -> list[Partition]:
    return [each for each in parts if each.values <= MOST_VALUES / 2]
