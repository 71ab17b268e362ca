"""Look at what a scenario has stored: either it needs more work, or here are its tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from pipeline.model.columns import Row
from pipeline.model.study import Piece, Precision
from pipeline.store.inventory import Inventory
from pipeline.summarise.rows import measure_rows


@dataclass(frozen=True)
class Review:
    replicates: int  # the checkpoint that was reached, or is to be reached next
    missing: list[Piece]
    tables: Mapping[str, list[Row]] = field(default_factory=dict)


@np.errstate(all="ignore")  # a wild estimate may overflow, and is then flagged
def review(inventory: Inventory, *, start: int = 0, partial: bool = False) -> Review:
    """Go through the checkpoints from `start` on, until one is precise enough or incomplete.

    With `partial`, an incomplete scenario is summarised from what it has.
    """
    study, scenario = inventory.study, inventory.scenario
    for replicates in (count for count in study.checkpoints() if count >= start):
        if (missing := inventory.missing(replicates)) and not partial:
            return Review(replicates, missing)
        with inventory.read(replicates) as results:
            rows = measure_rows(study, scenario, results)
        met = _is_met(study.precision, rows) if study.precision and not missing else None
        if met is not False:
            break
    if study.imported:
        replicates = max((each.piece.stop for each in inventory.partitions), default=0)
    rows["scenarios"] = [(replicates, not missing, met)]
    return Review(replicates, missing, rows)


def _is_met(goal: Precision, rows: Mapping[str, list[Row]]) -> bool | None:
    """Whether every row of the measure is precise enough. None if there is no such row."""
    checks = [
        mcse <= goal.mcse * (abs(value) if goal.relative else 1)
        for estimator, target, measure, value, mcse, used, *_ in rows["summary"]
        + rows["efficiency"]
        if measure == goal.measure and used
        if goal.estimator in (None, estimator) and goal.target in (None, target)
    ]
    return all(checks) if checks else None
