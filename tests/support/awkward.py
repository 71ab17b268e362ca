"""Random data of the kinds that break fitting tools."""

import numpy as np

from estimators import observations
from support.scipy_reference import LOG_FAMILIES, STANDARD


def _one_failure(rng, z):
    return {
        "time": np.r_[z[0], z[0] + rng.exponential(10 ** rng.uniform(-3, 1)), z[1:6]],
        "event": np.arange(7) == 0,
    }


def _heavy_censoring(rng, z):
    k = int(rng.integers(1, 6))
    count = np.r_[np.ones(k), np.round(10 ** rng.uniform(2, 9))]
    return {"time": np.sort(z)[: k + 1], "event": np.arange(k + 1) < k, "count": count}


def _ties(rng, z):
    return {"time": np.round(z * 2) / 2, "event": rng.random(len(z)) < 0.7}


def _outlier(rng, z):
    far = rng.choice([-1, 1]) * 10 ** rng.uniform(1, 1.6)
    count = np.r_[np.full(len(z), np.round(10 ** rng.uniform(0, 4))), 1]
    return {"lower": np.r_[z, far], "upper": np.r_[z, far + rng.choice([0, 0.5])], "count": count}


def _every_kind(rng, z):
    kind, width = rng.integers(4, size=len(z)), rng.exponential(size=(2, len(z)))
    lower = np.select([kind == 0, kind == 1], [z, -np.inf], z - width[0])
    upper = np.select([kind == 0, kind == 2], [z, np.inf], z + width[1])
    return {"lower": lower, "upper": upper, "count": rng.integers(1, 9, len(z))}


def _nearly_flat(rng, z):
    half, more = np.round(10 ** rng.uniform(1, 2.3)), rng.integers(1, 4)
    count = [half, half, half + more, half - more]
    return {"lower": [-np.inf, 0, -np.inf, 0.1], "upper": [0, np.inf, 0.1, np.inf], "count": count}


def _late_entry(rng, z):
    entry = np.where(rng.random(len(z)) < 0.8, z - rng.exponential(size=len(z)), -np.inf)
    return {"time": z, "event": rng.random(len(z)) < 0.8, "entry": entry}


KINDS = {
    function.__name__[1:]: function
    for function in (
        _one_failure,
        _heavy_censoring,
        _ties,
        _outlier,
        _every_kind,
        _nearly_flat,
        _late_entry,
    )
}


def awkward(kind, family, rng):
    """In a random unit, and with a random sigma from 1e-5 to 10."""
    law = STANDARD[family]
    if kind == "far_truncation":
        tail = 10 ** -rng.uniform(1, 12)
        columns = {"time": law.isf(tail * rng.random(300)), "entry": law.isf(tail)}
    else:
        columns = KINDS[kind](rng, law.rvs(size=rng.integers(12, 40), random_state=rng))
    sigma, unit = 10 ** rng.uniform(-5, 1), 10 ** rng.uniform(-30, 30)
    for name in columns.keys() - {"event", "count"}:
        y = sigma * np.asarray(columns[name], dtype=float)
        columns[name] = unit * (np.exp(y) if family in LOG_FAMILIES else 1 + y)
    return observations(**columns)
