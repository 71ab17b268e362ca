"""Collect the warnings of a user's code in a study, and seed the global generators that it uses."""

import pickle
import random
import warnings
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import RLock
from typing import Any, TypeVar

import numpy as np

from estimators.basics.threads import WhileAnyThread

Result = TypeVar("Result")
Warn = Callable[[int, str], None]  # It takes a row of the batch, and the text of its warning.

_HEARD: ContextVar[list[str] | None] = ContextVar("heard", default=None)
_uses_globals: set[Hashable] = set()  # This code has been seen to draw from a global generator.
_globals_in_use = RLock()


@contextmanager
def _routed_warnings() -> Iterator[None]:
    """Send each warning to the list of the thread that gave it, if that thread has one."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", append=True)  # The user's own filters still come first.
        show = warnings.showwarning

        def route(message: Warning | str, category: type[Warning], *place: Any, **_: Any) -> None:
            if (heard := _HEARD.get()) is None:
                show(message, category, *place)
            else:
                heard.append(f"{category.__name__}: {message}")

        warnings.showwarning = route
        yield


routing_warnings = WhileAnyThread(_routed_warnings)


def with_warnings(call: Callable[[], Result], heard: list[str]) -> Result:
    """Make a call, and add its warnings to `heard`. That needs the context `routing_warnings`."""
    token = _HEARD.set(heard)
    try:
        return call()
    finally:
        _HEARD.reset(token)


def reproducibly(
    code: Hashable, plainly: Callable[[], Result], seeded: Callable[[], Result]
) -> Result:
    """Return `plainly()`, unless that draws from a global generator, and then `seeded()`.

    Seeding is slow and shuts other threads out, so only code that needs it gets it.
    """
    if code in _uses_globals:
        return seeded()
    before = _global_state()
    result = plainly()
    return result if _global_state() == before else seeded()


@contextmanager
def seeded_globals(code: Hashable, rng: np.random.Generator) -> Iterator[None]:
    """Seed NumPy's and Python's global generators from a replicate's own, and then restore them."""
    # The jump keeps their numbers apart from those that the code draws from `rng` itself.
    words = np.random.Generator(rng.bit_generator.jumped()).integers(2**32, size=8)  # type: ignore[attr-defined]
    with _globals_in_use:
        of_numpy, of_python = np.random.get_state(), random.getstate()  # noqa: NPY002
        np.random.seed(words[:4])  # noqa: NPY002
        random.seed(words[4:].tobytes())
        before = None if code in _uses_globals else _global_state()
        try:
            yield
        finally:
            if before and _global_state() != before:
                _uses_globals.add(code)
            np.random.set_state(of_numpy)  # noqa: NPY002
            random.setstate(of_python)


def _global_state() -> tuple[object, ...]:
    return pickle.dumps(np.random.get_state()), random.getstate()  # noqa: NPY002
