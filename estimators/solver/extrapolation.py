"""The limit of a sequence that settles, or grows, geometrically.

If xₖ = x + a·ρᵏ with |ρ| < 1, three terms give x exactly. That is Aitken's (1926) Δ² rule:

    x = xₖ + Δₖ·ρ/(1 − ρ),   with Δₖ = xₖ − xₖ₋₁ and ρ = Δₖ/Δₖ₋₁.

Early terms have further parts that die out faster, which a second round of the rule removes. Late
ones have rounding errors. So the limit is read where two successive extrapolations agree best.
"""

import numpy as np

from estimators.basics.arrays import Array

_SETTLING = 0.8  # a sequence whose steps shrink more slowly than this cannot be extrapolated
_GROWING = 0.995  # steps that keep this share of their length add up to infinity
_NOISE = 1e-7  # of a term's size. Smaller steps are the solver's own error
_AGREEMENT = 2e-3  # of the terms' size, by which two extrapolations may differ
_VANISHING = 0.02  # of the last term used. A limit below this share of it is 0


def limit_of(terms: Array) -> Array:
    """Extrapolate along the first axis. The limit is NaN where the terms do not show it."""
    once, size = _aitken(terms), np.abs(terms)
    twice = _aitken(once)
    # Each extrapolation, with its distance from the one before and the last term that it used.
    candidates, last_used = (
        np.concatenate([once[1:], twice[1:]]),
        np.concatenate([size[3:], size[5:]]),
    )
    change = np.abs(np.concatenate([np.diff(once, axis=0), np.diff(twice, axis=0)]))
    doubt = change / np.maximum(np.concatenate([size[1:-2], size[3:-2]]), 1e-300)
    doubt = np.where(np.isnan(doubt), np.inf, doubt)
    best = doubt.argmin(axis=0)[None]
    limit, last = (np.take_along_axis(x, best, 0)[0] for x in (candidates, last_used))
    limit = np.where(np.abs(limit) < _VANISHING * last, 0.0, limit)

    overflow = np.where(np.isinf(terms), terms, 0).sum(axis=0)  # NaN if it has both signs
    growth = _growth(terms)
    cases = [overflow != 0, growth != 0, doubt.min(axis=0) < _AGREEMENT]
    return np.asarray(np.select(cases, [overflow, growth * np.inf, limit], np.nan))


def _aitken(terms: Array) -> Array:
    """Extrapolate from every three successive terms."""
    steps = np.diff(terms, axis=0)
    ratio = steps[1:] / steps[:-1]
    return np.select(
        [np.abs(steps[1:]) <= _NOISE * np.abs(terms[2:]), np.abs(ratio) < _SETTLING],
        [terms[2:], terms[2:] + steps[1:] * ratio / (1 - ratio)],
        np.nan,
    )


def _growth(terms: Array) -> Array:
    """Return 1 or −1 where the steps mostly keep their length and their direction, and else 0."""
    steps = np.diff(terms, axis=0)
    keeps_on = (steps[1:] / steps[:-1] > _GROWING) & (
        np.abs(steps[1:]) > _NOISE * np.abs(terms[2:])
    )
    known = np.count_nonzero(np.isfinite(steps[1:] + steps[:-1]), axis=0)
    votes = np.where(keeps_on, np.sign(steps[1:]), 0).sum(axis=0)
    return np.asarray(np.sign(votes) * (np.abs(votes) > np.maximum(2 * known / 3, 1)))
