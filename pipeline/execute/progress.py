"""Tell the user how a run is going, on standard error: a bar on a terminal, or plain lines."""

import sys
import time
from collections import Counter
from contextlib import suppress
from datetime import timedelta
from typing import Any

from pipeline.model.text import counted, printable
from pipeline.store.inventory import (
    CUT_SHORT,
    DAMAGED,
    DUPLICATE,
    LEFT_OVER,
    OUTDATED,
    SET_ASIDE,
    STRAY,
)

# The seconds between plain lines are a tenth of the time elapsed, within these limits.
_SHORTEST_PAUSE, _LONGEST_PAUSE = 2, 60
_REJECT_MESSAGES = {
    LEFT_OVER: "Removed {} left by an interrupted write",
    DAMAGED: f"Found {{}}, now in {SET_ASIDE}/. What it held is computed again",
    OUTDATED: f"Found {{}} from an earlier version of your code or of censim, now in {SET_ASIDE}/",
    CUT_SHORT: f"Found {{}} that had lacked memory or time, now in {SET_ASIDE}/",
    DUPLICATE: f"Found {{}}, now in {SET_ASIDE}/",
    STRAY: f"Found {{}} among the partitions, now in {SET_ASIDE}/",
}


class Progress:
    """The progress of a run, counted in fits. A fit is one estimator on one sample."""

    def __init__(self, name: str, quiet: bool = False) -> None:
        self.name, self.quiet = printable(name), quiet
        # `done` includes the fits that were already stored, and `computed` does not.
        self.total = self.done = self.computed = 0
        self._began = self._last_line = time.monotonic()
        self._may_grow, self._repeats = False, 0
        self.is_stalled = False  # A task is far overdue, so the time left cannot be told.
        self._bar: Any = None
        self._said: set[str] = set()

    def start(self, total: int, left: int, repeats: int, may_grow: bool) -> None:
        """Announce that `left` of `total` fits remain, and show the bar on a terminal.

        A fit is computed more than once if its targets lie in different pieces, and `repeats`
        counts those extra fits. `may_grow` says that a precision goal may add replicates later.
        """
        self.total = total + repeats
        self.done = total - left
        self._may_grow = may_grow
        self._began = self._last_line = time.monotonic()
        self._repeats = repeats
        stored = f", {self.done:,} already stored" if self.done else ""
        self.say(f"{self.name}: {counted(left, 'fit')} to compute{stored}")
        if left and sys.stderr.isatty() and not self.quiet:
            from rich import console, progress

            columns = progress.BarColumn(), progress.TextColumn("{task.description}", markup=False)
            self._bar = progress.Progress(
                *columns, console=console.Console(stderr=True), transient=True
            )
            self._bar.add_task(self._status(), total=self.total, completed=self.done)
            self._bar.start()

    def extend(self, fits: int) -> None:
        """Add fits to the total, when a review asks for more."""
        self.total += fits

    def advance(self, fits: int) -> None:
        """Count newly computed fits, and update the bar or print a line if one is due."""
        self.done += fits
        self.computed += fits
        now = time.monotonic()
        pause = min(max((now - self._began) / 10, _SHORTEST_PAUSE), _LONGEST_PAUSE)
        if self._bar:
            self._bar.update(0, description=self._status(), total=self.total, completed=self.done)
        elif self.done < self.total and now - self._last_line > pause:
            self._last_line = now
            self.say(self._status())

    def cleared(self, rejects: Counter[str]) -> None:
        """Report the files that were cleared away, as counted by `Inventory.findings`."""
        for reason, count in rejects.items():
            if reason in _REJECT_MESSAGES:
                self.say(_REJECT_MESSAGES[reason].format(counted(count, f"{reason} file")))
            else:
                self.say_once(f"Some stored results are computed again, because {reason}")

    def say(self, text: str) -> None:
        if not self.quiet:
            with suppress(OSError):  # A run goes on even if standard error has been closed.
                print(printable(text), file=sys.stderr, flush=True)

    def say_once(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self.say(text)

    def close(self) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None

    def _status(self) -> str:
        """Return the percentage done, with the time left once that can be estimated."""
        percent = 100 * self.done // max(self.total, 1)
        status = f"{percent:3d}% of {self.total - self._repeats:,} fits"
        if self.is_stalled:
            return f"{status}, waiting for overdue work"
        if not self.computed:
            return status
        seconds = (time.monotonic() - self._began) * (self.total - self.done) / self.computed
        estimate = "at least" if self._may_grow else "about"
        return f"{status}, {estimate} {timedelta(seconds=round(seconds))} left"
