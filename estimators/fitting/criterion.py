"""The quantity that a method minimises, as a function of a law's variables.

A `Criterion` does not depend on the solver's coordinates or on how derivatives are obtained. A
`Parameterisation` supplies those, and turns the criterion into an objective for the solver.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimators.basics.arrays import Rows, batches
from estimators.families.laws import Law, Variables
from estimators.solver.jets import Jet


@dataclass(frozen=True)
class Criterion:
    """A function to minimise for each sample of a batch.

    `function(rows, variables)` returns a jet for the given rows. Each variable has the shape
    (..., row, 1), so that it broadcasts against the observations.
    """

    function: Callable[[Rows, Variables], Jet]
    width: int  # The number of values in a row, which sets how many rows are evaluated at once.
    # If given, this returns a cheap approximation that uses about the given number of values a row.
    thinned: Callable[[int], "Criterion"] | None = None
    # If given, this returns the same criterion under another law of the same variables.
    under: Callable[[Law], "Criterion"] | None = None

    def __call__(self, rows: Rows, at: Variables) -> Jet:
        """Evaluate the function, on few enough rows at a time to stay in the processor's cache."""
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
