"""Put requests to the R process of this thread, which is started and loaded when it is needed."""

import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from estimators.basics.errors import StopsRun
from estimators.contract.results import Failure
from pipeline.model.study import digest
from pipeline.plugins.guests import keeping
from pipeline.plugins.guests.process import Ended, Guest
from pipeline.plugins.r.finding import rscript
from pipeline.plugins.r.serial import INTEGER, Vector, serialised, unserialised
from pipeline.plugins.r.values import from_r, to_r

_STATE_WORDS = 624  # R's Mersenne Twister has so many words of 32 bits.
# Messages are in English, since a few are recognised by their words.
_VARIABLES = {"LANGUAGE": "en", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


class Answer(NamedTuple):
    """What one call in R gave. `host.R` lists the kinds."""

    kind: str
    content: Any  # For the kind "failure", it is a `Failure`.
    warnings: Sequence[str] = ()


def _start() -> Guest:
    # R reads text by its locale, so one that knows only ASCII would garble names.
    is_plain = not any(os.environ.get(name) for name in ("LC_ALL", "LC_CTYPE", "LANG"))
    locale = {"LC_CTYPE": "C.UTF-8"} if is_plain and sys.platform == "linux" else {}
    return Guest([rscript(), str(Path(__file__).with_name("host.R"))], _VARIABLES | locale)


@dataclass(frozen=True)
class Sources:
    """A plug-in's code: its own text first, and then those of the files that it sources."""

    path: str
    texts: Mapping[str, str]

    @property
    def digest(self) -> str:
        """A digest of the texts, which does not change if the files are moved."""
        return digest(list(self.texts.values()))[:16]

    def load_into(self, guest: Guest, *, may_read: bool) -> Any:
        """Run the file, and return what it declares. Raise an error if it cannot be run."""
        request = {"action": "load", "plugin": self.digest, "may_read": may_read, **vars(self)}
        reply, ended = guest.ask(serialised(to_r(request)))
        (answer,) = [self._answer(x) for x in ([ended] if ended else unserialised(reply))]
        for text in answer.warnings:
            print(f"Warning in {self.path}: {text}", file=sys.stderr)
        return self.value_of(answer)

    def value_of(self, answer: Answer) -> Any:
        """Return an answer's value, where a failure concerns the whole run."""
        if answer.kind == "failure":
            raise StopsRun(f"the plug-in {self.path}: {answer.content.reason}")
        return from_r(answer.content)

    @contextmanager
    def _guest(self) -> Iterator[Guest]:
        with keeping.borrowed(_start) as guest:
            if self.digest not in guest.loaded:
                with keeping.untimed():
                    self.load_into(guest, may_read=False)
                guest.loaded.add(self.digest)
            yield guest

    def ask(self, size: int, request: Callable[[int], Mapping[str, Any]]) -> list[Answer]:
        """Return `size` answers. `request` gives the request for those from a given one on."""

        def written(rows: Sequence[int]) -> bytes:
            return serialised(to_r({"plugin": self.digest, **request(rows[0])}))

        return list(
            map(self._answer, keeping.answers(range(size), self._guest, written, unserialised))
        )

    def _answer(self, given: Vector | Ended) -> Answer:
        if isinstance(given, Ended):
            return Answer("failure", Failure("error", f"R {given.how}", given.last_words))
        kinds, content, warnings = given.values
        (kind,) = kinds.values
        if kind == "memory":
            raise MemoryError(f"R: {content.values[0]}")
        if kind == "package":
            raise StopsRun(f"the plug-in {self.path}: {content.values[0]}. Install it in R")
        return Answer(
            kind, Failure(*content.values) if kind == "failure" else content, warnings.values
        )


def read_sources(path: Path, text: str) -> tuple[Sources, Mapping[str, Any]]:
    """Run a plug-in once, to learn which files it sources and what it declares."""
    own = Sources(str(path.resolve()), {path.name: text})
    with keeping.borrowed(_start) as guest:
        declared = own.load_into(guest, may_read=True)
    return Sources(own.path, declared.pop("texts")), declared


def seeds(generators: Sequence[np.random.Generator]) -> Vector:
    """Return a state of R's generator for each replicate, as the columns of a matrix."""
    words = np.array([each.bit_generator.random_raw(_STATE_WORDS // 2) for each in generators])
    shape = Vector(INTEGER, [_STATE_WORDS, len(generators)])
    return Vector(INTEGER, words.astype("<u8").view("<i4").ravel(), {"dim": shape})
