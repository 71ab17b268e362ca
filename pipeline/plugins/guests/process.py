"""One guest process, and the way to put a request to it.

A guest is started with a scratch folder and a marker as its last two arguments. For each line on
its input, it reads the file `request` there and writes the file `reply`. It signals on its output,
by a line of the marker and one word: "done", or "start" and "stop" for the clock of a time limit.
All other output is what the user's code has printed.
"""

import math
import os
import queue
import secrets
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from contextvars import ContextVar
from pathlib import Path
from threading import Thread
from typing import NamedTuple

from estimators.basics.errors import StopsRun

# A task on a cluster sets this, so that its guest does not work on for a client that has gone.
IS_WANTED: ContextVar[Callable[[], bool]] = ContextVar("is_wanted", default=lambda: True)

_POLL_SECONDS = 0.5
_LONGEST_LINE = 65_536
_LINES_WAITING = 1000  # A guest that prints faster than this is read has to wait.
_LAST_LINES = 20  # So many lines of output are kept, to explain a crash.


class Ended(NamedTuple):
    """Why a guest gave no whole reply."""

    is_late: bool  # It ran over its time limit, and otherwise it died.
    how: str = ""  # For example, "quit with status 1".
    last_words: str = ""


class Guest:
    """A running guest. It ends with `stop`, or else with the process that started it."""

    def __init__(self, command: Sequence[str], variables: Mapping[str, str]) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix="censim-"))
        self._marker = secrets.token_hex(8)
        self.loaded: set[str] = set()  # Its owner may note here what it has been sent.
        # In a session of their own, both are spared Ctrl-C, and the guest leads a process group.
        self._process = subprocess.Popen(
            [*command, str(self._folder), self._marker],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env={**os.environ, **variables, "TMPDIR": str(self._folder)},
            start_new_session=True,
        )
        warden = Path(__file__).with_name("warden.py")
        self._warden = subprocess.Popen(
            [sys.executable, "-I", "-S", str(warden), str(self._process.pid), str(self._folder)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        self._lines: queue.Queue[bytes] = queue.Queue(_LINES_WAITING)
        Thread(target=self._listen, daemon=True).start()

    @property
    def is_running(self) -> bool:
        return self._process.poll() is None

    def _listen(self) -> None:
        """Queue the guest's lines. An empty one marks the end."""
        assert self._process.stdout
        with self._process.stdout as output:
            while True:
                line = output.readline(_LONGEST_LINE)
                while self._warden.returncode is None:
                    with suppress(queue.Full):
                        self._lines.put(line, timeout=_POLL_SECONDS)
                        break
                if not line:
                    return

    def ask(self, request: bytes, time_limit: float = math.inf) -> tuple[bytes, Ended | None]:
        """Return as much of the reply as was written. If that is not all, the guest is stopped."""
        reply = self._folder / "reply"
        try:
            (self._folder / "request").write_bytes(request)
            reply.write_bytes(b"")
            assert self._process.stdin
            with suppress(OSError):  # If it has died, waiting will tell.
                os.write(self._process.stdin.fileno(), b"\n")
            ended = self._wait(time_limit)
            written = reply.read_bytes()
        except BaseException as error:
            self.stop()
            if isinstance(error, OSError):
                raise StopsRun(f"cannot use a scratch file in {self._folder}: {error}") from error
            raise
        if ended:
            self.stop()
        return written, ended

    def _wait(self, time_limit: float) -> Ended | None:
        """Pass on what the guest prints, until it is done, late or dead."""
        deadline, last_lines, is_wanted = math.inf, deque[str](maxlen=_LAST_LINES), IS_WANTED.get()
        while is_wanted():
            try:
                wait = min(max(deadline - time.monotonic(), 0), _POLL_SECONDS)
                line = self._lines.get(timeout=wait).decode(errors="replace")
            except queue.Empty:
                line = "\n" if self.is_running else ""
            if not line:
                return Ended(False, _how_it_ended(self._process.wait()), "".join(last_lines))
            if line.startswith(self._marker):
                if (word := line.split()[-1]) == "done":
                    return None
                deadline = time.monotonic() + (time_limit if word == "start" else math.inf)
            elif line.strip():  # A guest puts a line break before each signal.
                last_lines.append(line)
                sys.stderr.write(line.rstrip("\r\n") + "\n")
            if time.monotonic() > deadline:
                return Ended(is_late=True)
        raise StopsRun("the run has ended")

    def stop(self) -> None:
        self._warden.communicate()
        self._process.kill()  # This matters only if the warden itself was killed.
        self._process.wait()
        assert self._process.stdin
        self._process.stdin.close()


def _how_it_ended(status: int) -> str:
    return f"crashed with signal {-status}" if status < 0 else f"quit with status {status}"
