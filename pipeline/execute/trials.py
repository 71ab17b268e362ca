"""Stop a run early if an estimator works nowhere.

New code may fail throughout one scenario and still work in others. It is therefore tried on a few
replicates of scenarios across the grid, and the run stops only if it fails in all of them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from estimators.basics.arrays import Array
from pipeline.execute import tasks
from pipeline.execute.pool import Killed, Pool, Task
from pipeline.model.errors import BrokenCode
from pipeline.model.study import Scenario

Labels = tuple[str, ...]

_MOST_SCENARIOS = 100  # A trial uses at most this many scenarios, spread evenly over the grid.
# They are split into this many groups with a task each, since one crash ends a whole task.
_MOST_GROUPS = 10


@dataclass
class Trials:
    """The trials of estimators that have failed and have not yet worked in any scenario."""

    scenarios: Sequence[Scenario]
    job: tasks.Job
    pool: Pool
    proven: set[str]  # These estimators have worked somewhere.
    # For the estimators on trial, these are the callbacks that wait for them to work.
    pending: dict[Labels, list[Callable[[], None]]] = field(default_factory=dict)

    def hold(self, labels: Labels, complaint: str, then: Callable[[], None] = lambda: None) -> None:
        """Call `then` once the estimators are known to work, starting a trial if necessary.

        If they fail the trial, BrokenCode is raised with the message `complaint`.
        """
        if self.proven.issuperset(labels):
            then()
        elif labels in self.pending:
            self.pending[labels].append(then)
        else:
            self.pending[labels] = [then]
            picks = np.unique(np.linspace(0, len(self.scenarios) - 1, _MOST_SCENARIOS).astype(int))
            self._try(labels, complaint, np.array_split(picks, min(_MOST_GROUPS, len(picks))))

    def _try(
        self, labels: Labels, complaint: str, groups: list[Array], is_retry: bool = False
    ) -> None:
        """Submit a trial on the first group of scenario indices. If it fails, try the next."""

        def decide(works: bool | Killed) -> None:
            if works is True or self.proven.issuperset(labels):
                self.proven.update(labels)
                for then in self.pending.pop(labels):
                    then()
            elif isinstance(works, Killed) and not is_retry:  # One death may be chance.
                self._try(labels, complaint, groups, is_retry=True)
            else:
                self._try(labels, complaint, groups[1:])

        if not groups:
            raise BrokenCode(complaint)
        scenarios = [self.scenarios[index] for index in groups[0]]
        self.pool.submit(Task(tasks.works_anywhere, (self.job, labels, scenarios)), decide)
