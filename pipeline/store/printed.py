"""Keep what the user's code prints in a log of bounded size, in the run's folder."""

import time
from dataclasses import dataclass, field

from pipeline.store.folder import Folder

LOG = "printed.log"
_MOST_BYTES = 500_000
_FULL = b"\n[The log is full. To see what one replicate prints, replay it.]\n"
_SECONDS_BETWEEN_WRITES = 2


@dataclass
class PrintedLog:
    """The log, which goes on from that of an earlier run."""

    folder: Folder
    _waiting: bytes = b""
    _is_full: bool = False
    _written: float = field(default=-float("inf"))

    def add(self, text: str) -> None:
        if not self._is_full:
            self._waiting += text.encode(errors="replace")
        if time.monotonic() - self._written > _SECONDS_BETWEEN_WRITES:
            self.flush()

    def flush(self) -> None:
        if not self._waiting:
            return
        whole = (self.folder.read(LOG) or b"") + self._waiting
        if len(whole) > _MOST_BYTES:
            self._is_full = True
            whole = whole[:_MOST_BYTES].decode(errors="ignore").encode() + _FULL
        self.folder.write(LOG, whole, durable=False)
        self._waiting, self._written = b"", time.monotonic()
