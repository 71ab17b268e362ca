"""Name the work that takes far longer than it was planned to, since it may never end."""

import time
from dataclasses import dataclass, field

from pipeline.execute.pool import Pool, Task
from pipeline.execute.progress import Progress
from pipeline.model.study import Study
from pipeline.simulate.activity import current_steps, step_in_words

# A task is overdue after this many seconds, plus this multiple of those that were planned.
_GRACE_SECONDS, _MULTIPLE = 15, 3
_ASKING_SECONDS = 5  # The workers are asked what they are doing this often, at most.


@dataclass
class Overdue:
    """A watch on the tasks in flight."""

    study: Study
    run: str
    pool: Pool
    progress: Progress
    _asked: float = field(default_factory=time.monotonic)

    def check(self) -> None:
        if (now := time.monotonic()) - self._asked < _ASKING_SECONDS:
            return
        self._asked = now
        late = [
            each
            for each in self.pool.in_flight.values()
            if now - each.due > _GRACE_SECONDS + _MULTIPLE * each.planned
        ]
        stuck = []
        # A task that only waits in a queue looks late too, so its worker has the last word.
        if late and (steps := self.pool.ask_workers(Task(current_steps, (self.run,)))) is not None:
            stuck = [words for own in steps for words, seconds in own if seconds > _GRACE_SECONDS]
        elif late:  # Compiled code can keep a worker from answering.
            oldest = min(late, key=lambda each: each.due)
            stuck = [" or ".join(step_in_words(*each) for each in oldest.about)]
        self.progress.is_stalled = any(stuck)
        advice = ""
        if self.study.code_names and self.study.time_limit is None:
            advice = " If the code never returns, run again with time_limit=SECONDS."
        for words in filter(None, stuck):
            self.progress.say_once(f"Far overdue: {words}.{advice}")
