"""An objective as a formula in a law's own variables, apart from how it is differentiated."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimators.basics.arrays import Rows, batches
from estimators.families.laws import Variables
from estimators.solver.jets import Jet


@dataclass(frozen=True)
class Criterion:
    """`function` gives a jet for each of some rows. Its variables have the shape (..., row, 1)."""

    function: Callable[[Rows, Variables], Jet]
    width: int  # how many values of a sample it works on
    thinned: Callable[[int], "Criterion"] | None = None  # a cheap likeness, on about so many values

    def __call__(self, rows: Rows, at: Variables) -> Jet:
        *layers, count, _ = np.broadcast(*at).shape
        parts = batches(count, self.width * math.prod(layers))
        if len(parts) <= 1:
            return self.function(rows, at)
        at = np.broadcast_arrays(*at)
        jets = (
            self.function(
                rows[part] if isinstance(rows, np.ndarray) else part, [x[..., part, :] for x in at]
            )
            for part in parts
        )
        return Jet(np.concatenate([jet.parts for jet in jets], axis=-1))
