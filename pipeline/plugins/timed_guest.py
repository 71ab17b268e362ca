"""The program of the guest that `timed.py` starts. `guests/process.py` has the protocol."""

import os
import pickle
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from estimators.basics.errors import InputError
from pipeline.model.errors import IncompleteRun
from pipeline.plugins.guests import keeping
from pipeline.simulate.kernel import Kernel


class Clock:
    """The owner's clock, which runs only while a replicate is being computed."""

    def __init__(self, marker: str) -> None:
        self._marker, self._is_running = marker, False

    def signal(self, word: str) -> None:
        self._is_running = word == "start"
        os.write(1, f"\n{self._marker} {word}\n".encode())

    @contextmanager
    def stopped(self) -> Iterator[None]:
        was_running = self._is_running
        self.signal("stop")
        yield
        if was_running:
            self.signal("start")

    def restart_on_import(self, event: str, _: object) -> None:
        """A library that the code imports on its first call can take longer than the limit."""
        if event == "import" and self._is_running:
            self.signal("start")


def answer(request: bytes, reply: BinaryIO, clock: Clock) -> None:
    """Write the results of each step. An error that concerns the whole run ends the reply."""
    try:
        bundle, study, scenario, criticals, steps = pickle.loads(request)
        kernel = Kernel(study, scenario, bundle.open(), criticals)
        for step in steps:
            if not scenario.design.mechanism:  # A whole block is drawn at once, off the clock.
                kernel.sampler.between(step.start, step.stop)
            clock.signal("start")
            results = kernel.compute_batch(step)
            clock.signal("stop")
            pickle.dump(results, reply)
            reply.flush()
    except (InputError, MemoryError) as error:
        pickle.dump(MemoryError(str(error)) if isinstance(error, MemoryError) else error, reply)
    except Exception as error:
        pickle.dump(IncompleteRun(f"a task failed with {type(error).__name__}: {error}"), reply)


if __name__ == "__main__":
    folder, clock = Path(sys.argv[1]), Clock(sys.argv[2])
    keeping.untimed = clock.stopped
    sys.addaudithook(clock.restart_on_import)
    np.seterr(all="ignore")
    for _ in sys.stdin:
        with (folder / "reply").open("wb") as file:
            answer((folder / "request").read_bytes(), file, clock)
        clock.signal("done")
