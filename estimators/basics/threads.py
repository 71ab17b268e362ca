"""A setting of the whole process that several threads need at once."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from threading import Lock


class WhileAnyThread:
    """A context that the first thread to arrive enters, and that the last one to leave exits."""

    def __init__(self, setting: Callable[[], AbstractContextManager[object]]) -> None:
        self._setting, self._stack = setting, ExitStack()
        self._lock, self._inside = Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._stack.enter_context(self._setting())
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._stack.close()
