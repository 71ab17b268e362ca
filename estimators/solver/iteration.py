"""Batched iteration: every row runs until it is done, and is then dropped."""

from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np

from estimators.basics.arrays import ALL, Array, Mask, Real, Rows

State = TypeVar("State", bound=Array | tuple[Array, ...])


def iterate(
    step: Callable[[Rows, State], tuple[State, Mask]], state: State, limit: int
) -> tuple[State, Mask]:
    """Apply `step` until each row says it is done.

    The state is an array, or a named tuple of arrays, with the rows on the last axis. Returns the
    last state of every row, and which rows finished within `limit` steps.
    """
    if isinstance(state, np.ndarray) and state.ndim == 1:  # one row, as scalars
        for _ in range(limit):
            state, done = step(ALL, state)
            if done:
                break
        return state, done
    size = _fields(state)[0].shape[-1]
    final, finished, active = None, np.zeros(size, dtype=bool), np.arange(size)
    rows: Rows = slice(None)  # spares the step a copy of its data while no row is done
    for steps_left in reversed(range(limit if size else 0)):
        state, done = step(rows, state)
        if steps_left and not done.any():
            continue
        finished[active[done]] = True
        leaving = np.flatnonzero(done) if steps_left else np.arange(len(active))
        if len(leaving) == size:
            break
        final = take(state, np.zeros(size, dtype=np.intp)) if final is None else final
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
    if isinstance(state, tuple):
        return cast(State, type(state)(*(field.take(rows, axis=-1) for field in state)))
    return cast(State, state.take(rows, axis=-1))


def _fields(state: State) -> tuple[Array, ...]:
    return state if isinstance(state, tuple) else (state,)


def bisect(increasing: Callable[[Array], Array], low: Real, high: Real, steps: int = 60) -> Array:
    """The root of an increasing function in each bracket, or the nearer end if there is none."""
    for _ in range(steps):
        middle = (low + high) / 2
        below = increasing(middle) < 0
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    root: Array = (low + high) / 2
    return root
