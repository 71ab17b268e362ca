"""The loop that the batched iterations share, and batched bisection.

Each row of a batch is a separate problem. A row that has finished is dropped from the working
arrays, so that later steps cost only what the remaining rows need.
"""

from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np

from estimators.basics.arrays import ALL, Array, Mask, Real, Rows

State = TypeVar("State", bound=Array | tuple[Array, ...])


def iterate(
    step: Callable[[Rows, State], tuple[State, Mask]], state: State, limit: int
) -> tuple[State, Mask]:
    """Apply `step` until every row is done, at most `limit` times.

    The state is an array, or a named tuple of arrays, with the rows on the last axis. `step(rows,
    state)` receives the indices and the state of the active rows. It returns their next state and a
    mask of those that are done.

    Return the last state of every row, and a mask of the rows that finished.
    """
    if isinstance(state, np.ndarray) and state.ndim == 1:  # This is a single row, held as scalars.
        for _ in range(limit):
            state, done = step(ALL, state)
            if done:
                break
        return state, done
    size = _fields(state)[0].shape[-1]
    final = None  # It collects the states of the rows that have left.
    finished, active = np.zeros(size, dtype=bool), np.arange(size)
    rows: Rows = slice(None)  # Until a row is done, a slice spares `step` a copy of its data.
    for steps_left in reversed(range(limit if size else 0)):
        state, done = step(rows, state)
        if steps_left and not done.any():
            continue
        finished[active[done]] = True
        leaving = np.flatnonzero(done) if steps_left else np.arange(len(active))
        if len(leaving) == size:
            break
        if final is None:  # Allocate arrays of the full size. Every row is overwritten.
            final = take(state, np.zeros(size, dtype=np.intp))
        places = active[leaving]
        for whole, part in zip(_fields(final), _fields(state), strict=True):
            whole[..., places] = part.take(leaving, axis=-1)
        if len(leaving) == len(active):
            break
        staying = np.flatnonzero(~done)
        rows = active = active[staying]
        state = take(state, staying)
    return state if final is None else final, finished


def take(state: State, rows: Array) -> State:
    """Copy the part of an iteration's state that belongs to some samples of the batch.

    A state is an array, or a named tuple of arrays, with the samples on the last axis.
    """
    if isinstance(state, tuple):
        return cast(State, type(state)(*(field.take(rows, axis=-1) for field in state)))
    return cast(State, state.take(rows, axis=-1))


def put(state: State, rows: Array, new: State) -> None:
    """Overwrite the part of an iteration's state that belongs to some samples, in place."""
    for whole, part in zip(_fields(state), _fields(new), strict=True):
        whole[..., rows] = part


def _fields(state: State) -> tuple[Array, ...]:
    return state if isinstance(state, tuple) else (state,)


def bisect(increasing: Callable[[Array], Array], low: Real, high: Real, steps: int = 60) -> Array:
    """Return the root of an increasing function in each bracket, by bisection.

    If a bracket holds no root, the result is the end at which the function is nearer to 0.
    """
    for _ in range(steps):
        middle = (low + high) / 2
        below = increasing(middle) < 0
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    root: Array = (low + high) / 2
    return root
