"""Merge a scenario's small partitions while it runs. Its review merges the last of them."""

from dataclasses import dataclass

from pipeline.execute import tasks
from pipeline.execute.backlog import Backlog, Open
from pipeline.execute.pool import Killed, Pool, Task
from pipeline.store.partition import MOST_VALUES, Partition

# A merge waits for this many new files, which keeps merging to a small share of the tasks.
_MERGED_AT_ONCE = 24


@dataclass
class Merges:
    """The scheduler of merge tasks, of which a scenario has at most one at a time.

    Each task is given its files, so it lists no folder and meets no file that is being written.
    """

    job: tasks.Job
    pool: Pool
    backlog: Backlog

    def note(self, owner: Open, stored: Partition) -> None:
        """Record a new partition, and submit a merge if enough small ones have gathered."""
        owner.new_files += _small([stored])
        if len(owner.new_files) < _MERGED_AT_ONCE or owner.is_merging:
            return
        parts = [*owner.old_files, *owner.new_files]
        owner.new_files = []
        owner.is_merging = True
        owner.outstanding += 1

        def ended(left: list[Partition] | Killed) -> None:
            owner.old_files = [] if isinstance(left, Killed) else _small(left)
            owner.is_merging = False
            self.backlog.settle(owner)

        self.pool.submit(Task(tasks.merge, (self.job, owner.scenario, parts)), ended)


def _small(parts: list[Partition]) -> list[Partition]:
    """Return the partitions that are at most half full, so that any two fit in one file."""
    return [each for each in parts if each.values <= MOST_VALUES / 2]
