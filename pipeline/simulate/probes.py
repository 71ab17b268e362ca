"""This module tests a user's estimators for two mistakes that would give plausible numbers."""

import numpy as np

from estimators.wrapping.options import Wrapping
from pipeline.model.series import Results
from pipeline.model.study import Piece
from pipeline.simulate.kernel import Kernel

_SAMPLES_TRIED = 3
# Rounding can vary with the shape of a batch, so only a larger relative change counts.
_BATCH_TOLERANCE = 1e-6
_COVARIATE_TOLERANCE = 1e-9  # tighter, because any real effect of the covariates is enough


def rows_depend_on_batch(kernel: Kernel, results: Results) -> list[str]:
    """List the user's estimators whose first result changes when it is computed again, alone."""
    piece, candidates = results.piece, kernel.study.estimators
    cells = tuple(
        cell
        for cell in piece.cells
        if candidates[cell.estimator].code_digest and "estimate" in results.series[cell].columns
        if "method" in candidates[cell.estimator].own
        if not results.series[cell].failed_with("error")[0]
    )
    if not cells:
        return []
    differing = []
    first_alone = kernel.compute(Piece(cells, piece.start, piece.start + 1))
    for cell, alone in first_alone.series.items():
        in_batch = results.series[cell].estimates[0]
        if not np.isclose(
            alone.estimates[0], in_batch, rtol=_BATCH_TOLERANCE, atol=0, equal_nan=True
        ):
            differing.append(cell.estimator)
    return list(dict.fromkeys(differing))


def estimators_ignoring_covariates(kernel: Kernel, results: Results) -> list[str]:
    """List the user's estimators whose first results stay the same under other covariates."""
    piece, candidates = results.piece, kernel.study.estimators
    cells = tuple(
        cell
        for cell in piece.cells
        if candidates[cell.estimator].code_digest
        if not kernel.definitions.method(candidates[cell.estimator].method).covariates
        if candidates[cell.estimator].wrapping(kernel.scenario) == Wrapping()
    )
    # Under a time limit, no code of the user's may run in this process.
    if not cells or not kernel.scenario.design.covariates or kernel.study.time_limit:
        return []
    first_few = Piece(cells, piece.start, min(piece.stop, piece.start + _SAMPLES_TRIED))
    part = next(kernel.batches(first_few))
    samples = kernel.sampler.between(part.start, part.stop)
    # Shifting, scaling and reassigning the covariates should change any estimate that uses them.
    altered = {name: 1 + 2 * np.roll(x, 1, axis=1) for name, x in samples.covariates.items()}
    changed = set()
    refitted = kernel.estimate(part, samples.changed(covariates=altered))
    for cell, again in refitted.series.items():
        before = results.series[cell].estimates[: part.size]
        if not np.allclose(
            again.estimates, before, rtol=_COVARIATE_TOLERANCE, atol=0, equal_nan=True
        ):
            changed.add(cell.estimator)
    return [label for label in part.labels if label not in changed]
