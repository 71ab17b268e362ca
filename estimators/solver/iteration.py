"""Batched iteration: every row runs until it is done, and is then dropped."""

from collections.abc import Callable

import numpy as np

from estimators.basics.arrays import Array, Mask, Real, Rows


def iterate(
    step: Callable[[Rows, Array], tuple[Array, Mask]], state: Array, limit: int
) -> tuple[Array, Mask]:
    """Apply `step` to a `state` of shape (variables, rows) until each row says it is done.

    Returns the last state of every row, and which rows finished within `limit` steps.
    """
    final, finished = np.array(state, dtype=float), np.zeros(state.shape[1], dtype=bool)
    active = np.arange(state.shape[1])
    rows: Rows = slice(None)  # spares the step a copy of its data while no row is done
    for _ in range(limit):
        if not active.size:
            break
        state, done = step(rows, state)
        if done.any():
            final[:, active[done]], finished[active[done]] = state[:, done], True
            rows = active = active[~done]
            state = state[:, ~done]
    final[:, active] = state
    return final, finished


def bisect(increasing: Callable[[Array], Array], low: Real, high: Real, steps: int = 60) -> Array:
    """The root of an increasing function in each bracket, or the nearer end if there is none."""
    for _ in range(steps):
        middle = (low + high) / 2
        below = increasing(middle) < 0
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    root: Array = (low + high) / 2
    return root
