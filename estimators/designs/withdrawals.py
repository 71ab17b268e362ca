"""Run a progressively censored life test unit by unit.

Where all units are alike and the plan is fixed, `Plan.failure_times` is quicker. This serves where
they have covariates, or where the removals depend on chance or on the clock.

Each test draws one random order of its units. At a withdrawal, the survivors that stand first in
that order leave, which is a simple random choice among them.
"""

import numpy as np

from estimators.basics.arrays import Array, Mask


def withdrawn(
    lifetimes: Array, removals: Array, rng: np.random.Generator, last_withdrawal: float
) -> Array:
    """Return the time at which each unit is withdrawn, or ∞ if it is not.

    `lifetimes` are in rising order, with the shape (test, unit). `removals` has the number to
    withdraw at each failure, with the shape (test, failure). None leaves after `last_withdrawal`.
    """
    size, n = lifetimes.shape
    tests = np.arange(size)
    by_chance = rng.permuted(np.broadcast_to(np.arange(n), (size, n)), axis=1)
    is_running, left_at = np.ones((size, n), dtype=bool), np.full((size, n), np.inf)
    failing = _Queue(np.broadcast_to(np.arange(n), (size, n)), is_running)
    leaving = _Queue(by_chance, is_running)
    n_failures = np.flatnonzero(removals.any(axis=0)).max(initial=-1) + 1
    for planned in removals.T[:n_failures]:
        now = lifetimes[tests, failing.take(tests)]
        wanted = np.where(now <= last_withdrawal, planned, 0)
        for number in range(wanted.max()):
            rows = np.flatnonzero(wanted > number)
            left_at[rows, leaving.take(rows)] = now[rows]
    return left_at


class _Queue:
    """The units of each test in some order, from which the next one still running is taken."""

    def __init__(self, order: Array, is_running: Mask) -> None:
        self._order, self._is_running = order, is_running
        self._place = np.zeros(len(order), dtype=np.intp)

    def take(self, rows: Array) -> Array:
        """Return the next running unit in each of these tests, which then stops running."""
        looking = rows
        while looking.size:
            units = self._order[looking, self._place[looking]]
            looking = looking[~self._is_running[looking, units]]
            self._place[looking] += 1
        units = self._order[rows, self._place[rows]]
        self._is_running[rows, units] = False
        return np.asarray(units)


def binomial_removals(
    size: int, *, n: int, r: int, probability: float, rng: np.random.Generator
) -> Array:
    """Draw the removals at the first r − 1 failures. Each is binomial on those still to spare."""
    removals, spare = np.zeros((size, r - 1), dtype=np.intp), np.full(size, n - r)
    for failure in range(r - 1):
        removals[:, failure] = rng.binomial(spare, probability)
        if not (spare := spare - removals[:, failure]).any():
            break
    return removals
