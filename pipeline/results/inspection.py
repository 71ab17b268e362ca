"""Look inside a stored run: how far it has come, and what one replicate held."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from estimators.basics.errors import InputError, suggest
from pipeline.model.study import Piece, Scenario, Study, count_fits
from pipeline.model.text import level_text
from pipeline.plugins.bundle import Bundle
from pipeline.plugins.timed import kernel_of
from pipeline.results.run import StoredRun
from pipeline.simulate.definitions import REGISTRIES, Definitions
from pipeline.store import codec
from pipeline.store.tables import table_of
from pipeline.summarise.rows import failure_rows


@dataclass(frozen=True)
class RunStatus:
    """The progress of a run, as `censim status` shows it."""

    total: int  # The number of fits that the run needs.
    left: int  # The number of those that are not stored yet.
    unfinished: list[tuple[Scenario, float]]  # Each comes with the share of it that is stored.
    rejects: Counter[str]  # The number of stored files that cannot be used, by reason.
    failures: pd.DataFrame


def status_of(run: StoredRun) -> RunStatus:
    """Return the progress and the failures of a run. This only reads, so it is safe mid-run."""
    study, total, left = run.study, 0, 0
    unfinished, rejects, failures = [], Counter[str](), []
    settled = run.table("scenarios")["replicates"] if run.manifest.complete else None
    for index, scenario in enumerate(study.scenarios):
        inventory = run.inventory(scenario)
        reached = max((each.piece.stop for each in inventory.partitions), default=0)
        goal = next((x for x in study.checkpoints() if x >= reached), study.checkpoints()[-1])
        goal = goal if settled is None else int(settled[index])
        fits, missing = goal * len(study.estimators), count_fits(inventory.missing(goal))
        total, left = total + fits, left + missing
        if missing:
            unfinished.append((scenario, 1 - missing / fits))
        rejects.update(inventory.rejects.values())
        if any(each.failed for each in inventory.partitions):
            with inventory.read(goal, columns=["estimate"]) as results:
                failures.append((scenario, list(failure_rows(results))))
    return RunStatus(
        total=total,
        left=left,
        unfinished=unfinished,
        rejects=rejects,
        failures=table_of(study, "failures", failures).to_pandas(),
    )


def find_scenario(study: Study, text: str) -> Scenario:
    """Find a scenario by its id, the start of its id, or levels such as "family=sev,n=20"."""
    if "=" in text:
        levels = {_level(*part.partition("=")[::2]) for part in re.split(r",(?=[^,]*=)", text)}
        found = [
            scenario
            for scenario in study.scenarios
            if levels <= {_level(k, level_text(x)) for k, x in scenario.factors.items()}
        ]
    else:
        found = [scenario for scenario in study.scenarios if scenario.id.startswith(text)]
    if not found and "=" in text:
        raise InputError(f"the run has no scenario '{text}'. Its first is {study.scenarios[0]}")
    if not found:
        ids = [scenario.id for scenario in study.scenarios[:1000]]
        raise InputError(f"the run has no scenario '{text}'. {suggest(text, ids)}")
    if len(found) > 1:
        listed = "".join(f"\n  {each.id}  {each}" for each in found[:10])
        raise InputError(f"'{text}' matches {len(found)} scenarios, such as:{listed}")
    return found[0]


def _level(name: str, text: str) -> tuple[str, str]:
    """Normalise the spelling of a factor and its level, so that p=.50 matches p=0.5."""
    with suppress(ValueError):
        text = level_text(float(text))
    return name.strip().casefold(), text.replace(" ", "").casefold()


@dataclass(frozen=True)
class Replay:
    """One replicate's sample and results, as `censim replay` shows them."""

    sample: Any  # This is None if drawing it takes code that is not loaded, or may not end.
    rows: Sequence[dict[str, Any]]
    changed: Sequence[str]  # The estimators whose new estimates differ from the stored ones.
    from_store: Sequence[str]  # The estimators whose rows are read back, for want of their code.


def replay(run: StoredRun, scenario: Scenario, replicate: int) -> Replay:
    """Draw one replicate again, fit it alone, and compare the results with the stored ones."""
    study, design = run.study, scenario.design
    if not 0 <= replicate < study.checkpoints()[-1]:
        raise InputError(f"replicate {replicate} must be from 0 to {study.checkpoints()[-1] - 1}")
    own = {name: REGISTRIES[name[0]].own.get(name[1]) for name in study.code_names}
    absent = {name for name, entry in own.items() if entry is None}
    drawable = absent.isdisjoint(design.own_names)
    has_targets = all(kind != "target" for kind, _ in absent)
    from_store = [
        label
        for label, each in study.estimators.items()
        if not drawable or not has_targets or not absent.isdisjoint(each.own_names)
    ]
    kernel = kernel_of(
        study, scenario, Bundle.for_study(study), run.manifest.criticals, Definitions(own)
    )
    piece = Piece(study.cells(scenario), replicate, replicate + 1)
    rows = []
    if cells := tuple(cell for cell in piece.cells if cell.estimator not in from_store):
        rows += codec.as_table(kernel.compute(replace(piece, cells=cells))).to_pylist()
    held = run.rows(scenario, replicate, replicate + 1)
    stored = {(row["estimator"], row["target"]): row for row in (held.to_pylist() if held else ())}
    changed = {
        row["estimator"]: None
        for row in rows
        if (old := stored.get((row["estimator"], row["target"])))
        if not math.isclose(old["estimate"] or 0, row["estimate"] or 0, rel_tol=1e-6)
    }
    rows += [row for row in stored.values() if row["estimator"] in from_store]
    is_drawn = drawable and not (
        design.mechanism and study.time_limit and any(x["message"] for x in rows)
    )
    sample = kernel.sampler.between(replicate, replicate + 1)[0] if is_drawn else None
    return Replay(sample=sample, rows=rows, changed=list(changed), from_store=from_store)
