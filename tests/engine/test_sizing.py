"""The rule for the length of a task, played through on an ideal cluster with its own clock."""

import heapq
from types import SimpleNamespace

import numpy as np
import pytest

from pipeline.execute.sizing import task_seconds, trial_seconds


def played(threads, seconds_each):
    """When each task starts and ends. Every thread's first is a trial."""
    left, flying, spans, now = threads * seconds_each, [], [], 0.0
    while left > 0:
        if len(flying) == threads:
            now = heapq.heappop(flying)
        pool = SimpleNamespace(threads=threads, window=threads, in_flight=flying, is_adaptive=False)
        pool.seconds_in_flight = sum(flying) - now * len(flying)
        rule = trial_seconds if len(spans) < threads else task_seconds
        seconds = min(max(rule(left, pool), 0.5), left)
        heapq.heappush(flying, now + seconds)
        spans.append((now, now + seconds))
        left -= seconds
    return np.transpose(spans)


@pytest.mark.parametrize(("threads", "longest"), [(4, 1), (256, 16), (1000, 24)])
def test_tasks_are_few_and_short_and_end_together(threads, longest):
    starts, ends = played(threads, 120)
    assert (ends - starts).max() == pytest.approx(longest)
    assert len(starts) <= threads * (120 / longest + 2)  # with a trial and a short last one
    assert ends.max() < 120 + 5
    assert np.bincount(ends[ends < 110].astype(int)).max() <= 110  # a second


def test_trials_leave_no_thread_without_work():
    starts, ends = played(1000, 2)
    assert ends.max() < 8
    assert np.count_nonzero(starts == 0) == 1000
