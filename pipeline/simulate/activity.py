"""This module keeps track of what each task is computing, and of what the user's code prints."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TextIO

from estimators.basics.threads import WhileAnyThread
from pipeline.model.study import Piece, Scenario

_MOST_PRINTED = 20_000  # A task keeps this many characters of what is printed.


@dataclass(eq=False)
class Activity:
    """The state of one task of a run."""

    run: str
    step: str = ""  # what it is computing, in words
    since: float = field(default_factory=time.monotonic)
    printed: str = ""
    _printed_in: str | None = None  # the step under whose heading the last text stands

    def write(self, text: str) -> None:
        if len(self.printed) >= _MOST_PRINTED or not text:
            return
        if self._printed_in != self.step:
            self._printed_in = self.step
            text = f"\n[{self.step or 'loading'}]\n{text}"
        self.printed += text
        if len(self.printed) >= _MOST_PRINTED:
            self.printed = self.printed[:_MOST_PRINTED] + "\n[and more]\n"


_OWN: ContextVar[Activity | None] = ContextVar("activity", default=None)
_running: set[Activity] = set()


class _Diverted:
    """A stream that gives a task's output to its activity, and passes any other output on."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        (_OWN.get() or self._stream).write(text)
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def _diverted_streams() -> Iterator[None]:
    out: Any = _Diverted(sys.stdout)
    err: Any = _Diverted(sys.stderr)
    with redirect_stdout(out), redirect_stderr(err):
        yield


_diverting = WhileAnyThread(_diverted_streams)


@contextmanager
def watched(run: str) -> Iterator[Activity]:
    """Record the steps of this thread's task, and keep what it prints off the terminal."""
    token = _OWN.set(activity := Activity(run))
    _running.add(activity)
    try:
        with _diverting:
            yield activity
    finally:
        _running.discard(activity)
        _OWN.reset(token)


def step_in_words(piece: Piece, scenario: Scenario) -> str:
    return f"{piece}, in scenario {scenario.id} ({scenario})"


def begin_step(piece: Piece, scenario: Scenario) -> None:
    if activity := _OWN.get():
        activity.step, activity.since = step_in_words(piece, scenario), time.monotonic()


def current_steps(run: str) -> list[tuple[str, float]]:
    """Return what this process is computing for a run, and for how many seconds it has been."""
    now = time.monotonic()
    return [(x.step, now - x.since) for x in list(_running) if x.run == run and x.step]
