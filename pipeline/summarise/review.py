"""Review a scenario's stored results, and return either its summary rows or the work it lacks."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from pipeline.model.columns import Row
from pipeline.model.study import Piece, Precision
from pipeline.store.inventory import Inventory
from pipeline.summarise.rows import measure_rows


@dataclass(frozen=True)
class Review:
    """The state of a scenario: the pieces that it still lacks, and its rows of each table."""

    replicates: int  # This is the checkpoint that was reached, or the one to reach next.
    missing: list[Piece]
    tables: Mapping[str, list[Row]] = field(default_factory=dict)


@np.errstate(all="ignore")  # A wild estimate may overflow, and is then flagged.
def review(inventory: Inventory, *, start: int = 0, partial: bool = False) -> Review:
    """Summarise a scenario at each checkpoint, until one is precise enough or incomplete.

    A checkpoint is a number of replicates at which the scenario may stop. Those below `start` are
    skipped. An incomplete scenario has no tables, unless `partial` asks for a summary of what is
    stored.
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
    """Return whether every row that the goal covers is precise enough, or None without any."""
    measured = rows["summary"] + rows["efficiency"]
    checks = [
        mcse <= goal.mcse * (abs(value) if goal.relative else 1)
        for estimator, target, measure, value, mcse, used, *_ in measured
        if measure == goal.measure and used
        if goal.estimator in (None, estimator) and goal.target in (None, target)
    ]
    return all(checks) if checks else None
