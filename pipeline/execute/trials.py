"""New code may fail throughout a scenario. If it does so across the grid, the run stops early."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from estimators.basics.arrays import Array
from pipeline.execute import tasks
from pipeline.execute.pool import Killed, Pool, Task
from pipeline.model.errors import BrokenCode
from pipeline.model.study import Scenario

Labels = tuple[str, ...]

_MOST_SCENARIOS = 100
_MOST_STRETCHES = 10  # of the grid. Each has a task of its own, since one kill ends a task


@dataclass
class Trials:
    scenarios: Sequence[Scenario]
    job: tasks.Job
    pool: Pool
    proven: set[str]  # the estimators that have worked somewhere
    pending: dict[Labels, list[Callable[[], None]]] = field(default_factory=dict)

    def hold(self, labels: Labels, complaint: str, then: Callable[[], None] = lambda: None) -> None:
        """Call `then` once the estimators have worked. If they never do, raise `complaint`."""
        if self.proven.issuperset(labels):
            then()
        elif labels in self.pending:
            self.pending[labels].append(then)
        else:
            self.pending[labels] = [then]
            picks = np.unique(np.linspace(0, len(self.scenarios) - 1, _MOST_SCENARIOS).astype(int))
            self._try(labels, complaint, np.array_split(picks, min(_MOST_STRETCHES, len(picks))))

    def _try(
        self, labels: Labels, complaint: str, stretches: list[Array], again: bool = False
    ) -> None:
        def decide(works: bool | Killed) -> None:
            if works is True or self.proven.issuperset(labels):
                self.proven.update(labels)
                for then in self.pending.pop(labels):
                    then()
            elif isinstance(works, Killed) and not again:  # once may be chance
                self._try(labels, complaint, stretches, again=True)
            else:
                self._try(labels, complaint, stretches[1:])

        if not stretches:
            raise BrokenCode(complaint)
        scenarios = [self.scenarios[index] for index in stretches[0]]
        self.pool.submit(Task(tasks.works_anywhere, (self.job, labels, scenarios)), decide)
