"""Compute replicates under a study's `time_limit`.

Nothing inside a process can interrupt compiled code. So the replicates are computed one at a time
in a guest process, which is ended if one of them takes too long.
"""

import io
import os
import pickle
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from estimators.contract.results import Failure
from pipeline.model.series import Results, Series, too_slow
from pipeline.model.study import Cell, Piece, Scenario, Study
from pipeline.plugins.bundle import Bundle
from pipeline.plugins.guests.keeping import answers, borrowed
from pipeline.plugins.guests.process import Ended, Guest
from pipeline.simulate.definitions import Definitions
from pipeline.simulate.kernel import Kernel

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def kernel_of(
    study: Study,
    scenario: Scenario,
    bundle: Bundle,
    criticals: Mapping[str, float],
    definitions: Definitions | None = None,
) -> Kernel:
    """Return the kernel that simulates a scenario, with the user's code loaded."""
    definitions = definitions or bundle.open()
    if study.time_limit is None:
        return Kernel(study, scenario, definitions, criticals)
    return TimedKernel(study, scenario, definitions, criticals, bundle=bundle)


@dataclass
class TimedKernel(Kernel):
    """A kernel that runs the user's code in a guest."""

    bundle: Bundle = field(kw_only=True)

    def compute_batch(self, batch: Piece) -> Results:
        estimators, limit = self.study.estimators, self.study.time_limit
        names = {name for label in batch.labels for name in estimators[label].own_names}
        if not {*names, *self.scenario.design.own_names} & {*self.bundle.names}:
            return super().compute_batch(batch)
        assert limit
        cells = [tuple(x for x in batch.cells if x.estimator == label) for label in batch.labels]
        steps = [Piece(own, at, at + 1) for at in range(batch.start, batch.stop) for own in cells]
        found = answers(steps, partial(borrowed, _start), self._request, _read, limit)
        series = {cell: Series(batch.size) for cell in batch.cells}
        censored = np.full(batch.size, np.nan)
        for step, answer in zip(steps, found, strict=False):
            if isinstance(answer, Exception):
                raise answer
            if isinstance(answer, Results):
                censored[step.start - batch.start] = answer.censored[0]
            parts = answer.series if isinstance(answer, Results) else _failed(step, answer, limit)
            for cell, part in parts.items():
                series[cell].place(part, step.start - batch.start)
        return Results(batch, series, censored)

    def _request(self, steps: Sequence[Piece]) -> bytes:
        study = replace(self.study, scenarios=())
        return pickle.dumps((self.bundle, study, self.scenario, self.criticals, steps))


def _failed(step: Piece, ended: Ended, limit: float) -> dict[Cell, Series]:
    died = Failure("error", f"the process {ended.how}", ended.last_words)
    failures = {too_slow(limit) if ended.is_late else died: np.zeros(1, dtype=int)}
    return dict.fromkeys(step.cells, Series(1, failures=failures))


def _start() -> Guest:
    paths = os.pathsep.join(os.path.abspath(each) for each in sys.path)  # noqa: PTH100
    command = [sys.executable, "-P", "-u", "-m", "pipeline.plugins.timed_guest"]
    return Guest(command, {**_ONE_THREAD, "PYTHONPATH": paths, "PYTHONIOENCODING": "utf-8"})


def _read(reply: bytes) -> list[Results | Exception]:
    def whole_answers() -> Iterator[Results | Exception]:
        stream = io.BytesIO(reply)
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                yield pickle.load(stream)

    return list(whole_answers())
