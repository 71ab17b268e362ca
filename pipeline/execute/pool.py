"""Submit tasks to a Dask client and collect their results.

The pool keeps a bounded number of tasks in flight. If the cluster stops answering or has no
workers, it raises IncompleteRun instead of waiting for ever.
"""

import math
import queue
import secrets
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

from distributed import Client, Future, KilledWorker, get_worker

from estimators.basics.errors import InputError
from pipeline.model.errors import IncompleteRun
from pipeline.plugins.guests.process import IS_WANTED

_POLL_SECONDS = 0.5
# Fetching results together may take this long. A longer wait would only delay the time-out.
_BATCH_SECONDS = 2
_ATTEMPTS = 5  # `Pool.map` submits a task up to this many times if its workers die.


@dataclass(frozen=True)
class Task:
    """A function with its arguments, which Dask sees as one opaque object."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __call__(self) -> Any:
        # Dask would search plain arguments for keys and futures, which is slow.
        return self.function(*self.arguments)


class Killed:
    """The outcome of a task whose worker died while running it."""


class _SubmittedTask(NamedTuple):
    """A task whose outcome has not yet been handed back."""

    future: "Future[Any]"
    tag: Any  # The caller gets this back with the outcome.
    due: float  # The task is planned to end at this time, on the monotonic clock.
    planned: float  # It should take so many seconds.
    about: Sequence[Any]  # This says what it computes, in case it has to be named.


class Pool:
    """The tasks that are in flight on one Dask client.

    `timeout` is how many seconds the cluster may go without answering, or without workers.
    """

    def __init__(self, client: Client, timeout: float) -> None:
        self.client, self.timeout = client, timeout
        self.in_flight: dict[str, _SubmittedTask] = {}  # These are the tasks in flight, by key.
        # Dask's callbacks put the keys of finished tasks in `_done`. `_collect` moves them to
        # `_ready`, and puts their results in `_fetched`.
        self._done: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._ready: deque[str] = deque()
        self._fetched: dict[str, Any] = {}
        # Dask answers a reused key with the old result, so each pool's keys have a random prefix.
        nonce = secrets.token_hex(8)
        self._keys = (f"{nonce}{index:08x}" for index in count())
        self.threads = 0
        self._last_counted = 0.0
        self._last_had_workers = time.monotonic()

    @property
    def window(self) -> int:
        """The number of tasks to keep in flight.

        A few more tasks than threads keep the workers busy, and leave work for any that join late.
        """
        threads = max(self.threads, 1)
        if self.is_adaptive:  # Such a cluster sizes itself by the work that it can see.
            return 4 * threads
        return threads + min(threads, 8 + threads // 8)

    @property
    def is_adaptive(self) -> bool:
        """Whether the cluster scales itself. Dask has no public way to ask this."""
        return getattr(self.client.cluster, "_adaptive", None) is not None

    @property
    def can_submit(self) -> bool:
        """Whether another task may be submitted."""
        return len(self.in_flight) < self.window

    @property
    def seconds_in_flight(self) -> float:
        """The total time that the submitted tasks still need, according to their plans."""
        now = time.monotonic()
        return sum(each.due - now for each in self.in_flight.values() if each.due > now)

    def wait_for_workers(self) -> None:
        """Wait until the cluster has a worker.

        This submits a trivial task, because an adaptive cluster starts no worker until it sees one.
        """
        if not self._count_threads():
            self.submit(Task(int, ()), tag=None)
            while not self.next_done():
                pass
            self._count_threads()

    def on_every_worker(self, task: Task) -> None:
        """Run a task once on each worker, and raise IncompleteRun if it fails on a live one."""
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

    def ask_workers(self, task: Task) -> list[Any] | None:
        """Run a quick task on each worker. Return None if one does not answer at once."""
        with suppress(Exception):
            return list(self._ask(lambda: self.client.run(_call, task), _BATCH_SECONDS).values())
        return None

    def submit(self, task: Task, tag: Any, planned: float = 0, about: Sequence[Any] = ()) -> None:
        """Submit a task that should take `planned` seconds. `next_done` gives its `tag` back."""
        key = f"{task.function.__name__}-{next(self._keys)}"
        with self._connection():
            future = self.client.submit(_call_while_wanted, task, key=key)
        self._watch(future, tag, planned, about)

    def _watch(
        self, future: "Future[Any]", tag: Any, planned: float = 0, about: Sequence[Any] = ()
    ) -> None:
        """Record a future as in flight, and have it report its key when it finishes."""
        self.in_flight[str(future.key)] = _SubmittedTask(
            future, tag, time.monotonic() + planned, planned, about
        )
        future.add_done_callback(lambda done: self._done.put(str(done.key)))

    def next_done(self) -> tuple[Any, Any] | None:
        """Return the tag and outcome of a finished task, or None if a short wait brings none.

        The outcome is the task's result, or a `Killed`. If the task raised an error, so does this.
        """
        if not self._ready:
            self._collect()
        if time.monotonic() - self._last_counted > _POLL_SECONDS:
            self._count_threads()
        if not self._ready:
            return None
        key = self._ready.popleft()
        future, tag, *_ = self.in_flight.pop(key)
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
                self._watch(future, tag)  # Its worker died with the result, so Dask runs it again.
                return None
            with self._connection():  # The task succeeded, but fetching its result failed.
                raise

    def _collect(self) -> None:
        """Fetch the results of all finished tasks at once, which spares a round trip for each."""
        with suppress(queue.Empty):
            self._ready.append(self._done.get(timeout=_POLL_SECONDS))
            while True:
                self._ready.append(self._done.get_nowait())
        futures = {key: self.in_flight[key].future for key in self._ready}
        if succeeded := {key: x for key, x in futures.items() if x.status == "finished"}:
            with suppress(Exception):  # Each is then fetched alone, which reveals the cause.
                self._fetched = self._ask(lambda: self.client.gather(succeeded), _BATCH_SECONDS)

    def map(self, tasks: Iterable[Task], at_once: bool = False) -> Iterator[tuple[int, Any]]:
        """Run tasks, and return an iterator of (index, result) in the order in which they finish.

        With `at_once`, all are submitted immediately and run while the caller does something else.
        """
        waiting = enumerate(tasks)
        if at_once:
            for index, task in waiting:
                self.submit(task, (index, task, 1))  # The tag ends with the number of the attempt.
        return self._drain(waiting)

    def _drain(self, waiting: Iterator[tuple[int, Task]]) -> Iterator[tuple[int, Any]]:
        """Submit the waiting tasks as others finish, retry killed ones, and yield the results."""
        while True:
            while self.can_submit and (item := next(waiting, None)):
                self.submit(item[1], (*item, 1))
            if not self.in_flight:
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
        """Release every task in flight, ignoring errors from a lost connection."""
        for each in self.in_flight.values():
            with suppress(Exception):
                each.future.release()
        self.in_flight.clear()

    def _count_threads(self) -> int:
        """Update and return the number of worker threads. Raise if it has been 0 for too long."""
        self.threads = sum(self._ask(self.client.nthreads).values())
        self._last_counted = time.monotonic()
        if self.threads:
            self._last_had_workers = self._last_counted
        elif self._last_counted - self._last_had_workers > self.timeout:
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
        """Report a time-out or a lost scheduler as an IncompleteRun.

        A call can fail before or after the client's status shows the loss, so both are checked.
        """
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


def _call_while_wanted(task: Task) -> Any:
    """Run a task, whose guest processes end if the client cancels it or goes away."""
    worker = get_worker()
    state = worker.state.tasks.get(worker.get_current_task())
    token = IS_WANTED.set(lambda: state is None or state.state != "cancelled")
    try:
        return task()
    finally:
        IS_WANTED.reset(token)
