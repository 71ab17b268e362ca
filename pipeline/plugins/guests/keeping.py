"""Keep guests between requests, and get an answer for each item even if some end their guest."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from threading import Lock, Timer
from typing import TypeVar

from pipeline.plugins.guests.process import Ended, Guest

Item = TypeVar("Item")
Answer = TypeVar("Answer")

# A guest that waits this long is stopped, so that none outlives a run on workers that do.
_IDLE_SECONDS = 3

_idle: dict[Guest, tuple[Callable[[], Guest], Timer]] = {}  # with what started it, and its timer
_lock = Lock()
# Under a time limit this stops the clock, since starting a guest is no fault of a replicate's.
untimed: Callable[[], AbstractContextManager[object]] = nullcontext


@contextmanager
def borrowed(start: Callable[[], Guest]) -> Iterator[Guest]:
    """Lend an idle guest that `start` made, or else a new one. So each busy thread has one."""
    with _lock:
        guest = next((each for each, (maker, _) in _idle.items() if maker is start), None)
        if guest:
            _idle.pop(guest)[1].cancel()
    if guest and not guest.is_running:
        guest.stop()
    if not guest or not guest.is_running:
        guest = start()
    try:
        yield guest
    finally:
        if guest.is_running:
            timer = Timer(_IDLE_SECONDS, _stop_if_idle, [guest])
            timer.daemon = True
            with _lock:
                _idle[guest] = start, timer
            timer.start()


def _stop_if_idle(guest: Guest) -> None:
    with _lock:
        if (entry := _idle.pop(guest, None)) is None:
            return
    entry[1].cancel()
    guest.stop()


def stop_idle_guests() -> None:
    for guest in list(_idle):
        _stop_if_idle(guest)


def answers(
    items: Sequence[Item],
    guest: Callable[[], AbstractContextManager[Guest]],
    request: Callable[[Sequence[Item]], bytes],
    read: Callable[[bytes], Sequence[Answer]],
    time_limit: float = math.inf,
) -> list[Answer | Ended]:
    """Return the guest's answer to each item, or why there is none.

    A guest writes its answers one by one, so the first item without one is what ended it. One death
    may be the machine's fault, so that item is tried once more.
    """
    found: list[Answer | Ended] = []
    died_at = None
    while len(found) < len(items):
        with guest() as own:
            reply, ended = own.ask(request(items[len(found) :]), time_limit)
        found += read(reply)
        if ended is None:
            break
        if len(found) < len(items) and (ended.is_late or died_at == len(found)):
            found.append(ended)
        else:
            died_at = len(found)
    return found
