"""This module decides how many samples the estimators are given in one call."""

import math

from pipeline.model.study import Piece, Scenario, Study
from pipeline.simulate.definitions import Definitions
from pipeline.simulate.streams import block_size

# Tasks are cut between a user's batches, so that even a matrix product gives the same bits
# however the work is divided. Small batches let the workers share slow code, and let it be
# interrupted promptly.
_USERS_BATCH = 50
_USERS_UNBATCHED = 5  # for a user's function that takes one sample at a time
_COSTLY_BATCH = 50  # for bootstraps and posteriors, so that a task can stop in time


def batch_size(study: Study, scenario: Scenario, piece: Piece, definitions: Definitions) -> int:
    """Return how many samples go into one call of the piece's estimators.

    The size divides the number of replicates that are drawn together, which is called a block.
    Work is best split at multiples of it.
    """
    candidates = [study.estimators[label] for label in piece.labels]
    with_user_code = [definitions.method(each.method) for each in candidates if each.code_digest]
    sizes = [scenario.design.block]
    if with_user_code:
        sizes.append(
            _USERS_UNBATCHED if all(x.is_row_by_row for x in with_user_code) else _USERS_BATCH
        )
    if is_costly(study, scenario, piece):
        sizes.append(_COSTLY_BATCH)
    if any(each.wrapping(scenario).preprocess == "full_data" for each in candidates):
        sizes.append(block_size(scenario.design.n))  # A table of counts then becomes single units.
    return math.gcd(*sizes)


def largest_batch(study: Study, scenario: Scenario, piece: Piece, definitions: Definitions) -> int:
    """Return how far a batch may grow while it is quick, which spares the cost of many calls.

    It can grow if the user's code takes one sample at a time, since no bit then depends on it.
    """
    usual = batch_size(study, scenario, piece, definitions)
    candidates = (study.estimators[label] for label in piece.labels)
    is_row_by_row = all(definitions.method(each.method).is_row_by_row for each in candidates)
    return _USERS_BATCH if is_row_by_row and usual == _USERS_UNBATCHED else usual


def is_costly(study: Study, scenario: Scenario, piece: Piece) -> bool:
    """Tell whether some estimator resamples each sample, or integrates its posterior."""
    candidates = (study.estimators[label] for label in piece.labels)
    return any(
        x.interval_options(scenario).is_resampled or "posterior" in x.can for x in candidates
    )
