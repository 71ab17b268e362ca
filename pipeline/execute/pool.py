"""Tasks in flight on a Dask client: a bounded number of them, and never an endless wait."""

import math
import queue
import secrets
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

from distributed import Client, Future, KilledWorker

from estimators.basics.errors import InputError
from pipeline.model.errors import IncompleteRun

_POLL_SECONDS = 0.5
_BATCH_SECONDS = 2  # to fetch results together. A longer wait would only put off the time limit
_ATTEMPTS = 5  # for a task that cannot be split, while workers die under it


@dataclass(frozen=True)
class Task:
    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __call__(self) -> Any:
        # Dask would search plain arguments for keys and futures, which is slow.
        return self.function(*self.arguments)


class Killed:
    """The outcome of a task whose worker died under it."""


class _Flight(NamedTuple):
    future: "Future[Any]"
    tag: Any
    due: float  # when it should end, on the monotonic clock


class Pool:
    def __init__(self, client: Client, timeout: float) -> None:
        self.client, self.timeout = client, timeout
        self.flying: dict[str, _Flight] = {}
        self._done: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._ready: deque[str] = deque()
        self._fetched: dict[str, Any] = {}
        self._keys = (
            f"{nonce}{index:08x}" for nonce in [secrets.token_hex(8)] for index in count()
        )
        self.threads, self._asked, self._staffed = 0, 0.0, time.monotonic()

    @property
    def window(self) -> int:
        """A few tasks beyond the threads keep them busy, and leave work for any that join late."""
        threads = max(self.threads, 1)
        if self.is_adaptive:  # it sizes itself by the work that it can see
            return 4 * threads
        return threads + min(threads, 8 + threads // 8)

    @property
    def is_adaptive(self) -> bool:
        """Dask has no public way to ask."""
        return getattr(self.client.cluster, "_adaptive", None) is not None

    @property
    def has_room(self) -> bool:
        return len(self.flying) < self.window

    @property
    def seconds_in_flight(self) -> float:
        """The work that the submitted tasks still have before them, by their plans."""
        now = time.monotonic()
        return sum(each.due - now for each in self.flying.values() if each.due > now)

    def wait_for_workers(self) -> None:
        """An adaptive cluster starts none until it sees a task."""
        if not self._count_threads():
            self.submit(Task(int, ()), None)
            while not self.next_done():
                pass
            self._count_threads()

    def on_every_worker(self, task: Task) -> None:
        try:
            outcomes = self._ask(lambda: self.client.run(_call, task, on_error="return"))
        except IncompleteRun:
            raise
        except (ImportError, AttributeError, RuntimeError) as error:
            raise IncompleteRun(f"the cluster does not run this censim: {error}") from error
        for address, outcome in outcomes.items():
            # A worker that has just died is no obstacle: its tasks go elsewhere.
            if isinstance(outcome, BaseException) and not isinstance(outcome, OSError):
                known = isinstance(outcome, IncompleteRun | InputError)
                problem = outcome if known else f"it does not run this censim: {outcome!r}"
                raise IncompleteRun(f"worker {address}: {problem}") from outcome

    def submit(self, task: Task, tag: Any, planned: float = 0) -> None:
        key = f"{task.function.__name__}-{next(self._keys)}"
        with self._connection():
            future = self.client.submit(_call, task, key=key)
        self._watch(future, tag, planned)

    def _watch(self, future: "Future[Any]", tag: Any, planned: float = 0) -> None:
        self.flying[str(future.key)] = _Flight(future, tag, time.monotonic() + planned)
        future.add_done_callback(lambda done: self._done.put(str(done.key)))

    def next_done(self) -> tuple[Any, Any] | None:
        """The tag and outcome of a finished task, or None after a short wait for one."""
        if not self._ready:
            self._collect()
        if time.monotonic() - self._asked > _POLL_SECONDS:
            self._count_threads()
        if not self._ready:
            return None
        future, tag, _ = self.flying.pop(key := self._ready.popleft())
        if key in self._fetched:
            return tag, self._fetched.pop(key)
        try:
            return tag, future.result(timeout=self.timeout)
        except KilledWorker:
            return tag, Killed()
        except (IncompleteRun, InputError):
            raise
        except Exception as error:
            if future.status == "error":
                problem = f"a task failed with {type(error).__name__}: {error}"
                raise IncompleteRun(problem) from error
            if isinstance(error, TimeoutError):
                self._watch(future, tag)  # its worker died with the result, so it runs again
                return None
            with self._connection():  # the task went well, and fetching its result did not
                raise

    def _collect(self) -> None:
        """Fetch the results of all finished tasks at once, which spares a round trip for each."""
        with suppress(queue.Empty):
            self._ready.append(self._done.get(timeout=_POLL_SECONDS))
            while True:
                self._ready.append(self._done.get_nowait())
        futures = {key: self.flying[key].future for key in self._ready}
        if sound := {key: x for key, x in futures.items() if x.status == "finished"}:
            with suppress(Exception):  # each is then fetched alone, which finds the cause
                self._fetched = self._ask(lambda: self.client.gather(sound), _BATCH_SECONDS)

    def map(self, tasks: Iterable[Task], at_once: bool = False) -> Iterator[tuple[int, Any]]:
        """The index and result of each task, as they finish.

        With `at_once` all are submitted now, and run while the caller does something else.
        """
        waiting = enumerate(tasks)
        for index, task in waiting if at_once else ():
            self.submit(task, (index, task, 1))
        return self._drain(waiting)

    def _drain(self, waiting: Iterator[tuple[int, Task]]) -> Iterator[tuple[int, Any]]:
        while True:
            while self.has_room and (item := next(waiting, None)):
                self.submit(item[1], (*item, 1))
            if not self.flying:
                return
            if done := self.next_done():
                (index, task, attempt), outcome = done
                if not isinstance(outcome, Killed):
                    yield index, outcome
                elif attempt < _ATTEMPTS:
                    self.submit(task, (index, task, attempt + 1))
                else:
                    raise IncompleteRun(
                        f"workers keep dying in the task '{task.function.__name__}'"
                    )

    def cancel(self) -> None:
        for each in self.flying.values():
            with suppress(Exception):
                each.future.release()
        self.flying.clear()

    def _count_threads(self) -> int:
        self.threads = sum(self._ask(self.client.nthreads).values())
        self._asked = time.monotonic()
        if self.threads:
            self._staffed = self._asked
        elif self._asked - self._staffed > self.timeout:
            raise IncompleteRun(
                f"the scheduler has had no workers for {self.timeout:g} s. "
                "Start some, or raise cluster.timeout"
            )
        return self.threads

    def _ask(self, question: Callable[[], Any], seconds: float = math.inf) -> Any:
        """Call the client from its own event loop, where a call can be given a time limit."""

        async def ask() -> Any:
            return await question()

        with self._connection():
            if self.client.status != "running":
                raise ConnectionError
            return self.client.sync(ask, callback_timeout=min(seconds, self.timeout))

    @contextmanager
    def _connection(self) -> Iterator[None]:
        """A call can find the scheduler gone before the client's status says so, or after."""
        try:
            yield
        except Exception as error:
            if isinstance(error, TimeoutError) and self.client.status == "running":
                raise IncompleteRun(
                    f"the cluster gave no answer for {self.timeout:g} s. "
                    "If it is only slow, raise cluster.timeout"
                ) from error
            if isinstance(error, OSError | CancelledError) or self.client.status != "running":
                raise IncompleteRun("the connection to the scheduler was lost") from error
            raise


def _call(task: Task) -> Any:
    return task()
