"""Decide whether a study may use a folder, and hold the folder while it runs."""

import errno
import json
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath

import locket

from estimators.basics.errors import InputError
from pipeline.model.columns import TABLES
from pipeline.model.errors import IncompleteRun
from pipeline.model.study import Study
from pipeline.model.text import level_text
from pipeline.store.folder import OWNER, TEMPORARY, Folder
from pipeline.store.inventory import REPLICATES, SET_ASIDE, scenario_folder, stored_scenarios
from pipeline.store.manifest import MANIFEST, Manifest, UnreadableManifest
from pipeline.store.partition import NAME
from pipeline.store.printed import LOG

LOCK = ".censim-lock"
REPORT_INDEX = ".censim-report"  # It lists the report's files, which sit among the user's own.
# These errors mean that the file system has no locks. The owner's token still keeps a run safe.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_REPORT_FOLDERS = ("tables", "figures")


def earlier_run(folder: Folder, study: Study, overwrite: bool) -> Manifest | None:
    """Return the manifest of the run that `study` would continue, or None for a fresh start.

    Raise InputError if the folder holds something that the study may not continue or replace.
    """
    if folder.is_local and Path(folder.url).is_file():
        raise InputError(f"{folder.url} is a file. --out needs a folder")
    names = [name for name in folder.names() if name != LOCK and not name.endswith(TEMPORARY)]
    try:
        earlier = Manifest.read(folder) if MANIFEST in names else None
    except UnreadableManifest:
        if OWNER in names and not overwrite:
            raise
        earlier = None
    visible = [name for name in names if not name.startswith(".")]
    if earlier is None and OWNER not in names and visible:
        raise InputError(
            f"{folder.url} is not a censim run, and not empty: it holds {', '.join(visible[:3])}. "
            "Nothing in it was touched. Choose another --out"
        )
    if earlier is None or overwrite:
        return None
    if earlier.study.imported or study.imported:
        held = "an imported run, which cannot be grown" if earlier.study.imported else "a run"
        raise InputError(
            f"{folder.url} holds {held}. Choose another --out, or replace it with --overwrite"
        )
    if found := _differences(earlier, study, stored_scenarios(folder)):
        raise InputError(
            f"{folder.url} holds a different study:\n  " + "\n  ".join(found) + "\n"
            "Choose another --out, or replace that run with --overwrite"
        )
    return earlier


def _differences(earlier: Manifest, study: Study, stored: set[str]) -> list[str]:
    """Describe each difference that stops `study` from continuing the earlier run.

    Adding or dropping replicates, levels, estimators or targets is allowed, as long as some
    scenario is shared. `stored` holds the ids of the scenarios that have a folder of replicates.
    """
    before = earlier.study
    changes = {name: (getattr(before, name), getattr(study, name)) for name in ("seed", "rng")}
    for label in (label for label in study.estimators if label in earlier.definitions):
        old, new = earlier.definitions[label], study.estimators[label].definition
        for key in {**old, **new}:
            pair = old.get(key, "the default"), new.get(key, "the default")
            changes[f"estimators.{label}.{key}"] = pair
    for kind, name in {*before.own_names} - {*study.own_names}:
        if _uses(study, kind, name):  # A built-in has the same name, and --plugin was left out.
            changes[f"the {kind} '{name}'"] = ("your own", "the built-in one")
    known = stored | {scenario.id for scenario in before.scenarios}
    if not any(scenario.id in known for scenario in study.scenarios):
        changes["scenarios"] = (
            f"{len(before.scenarios)} others",
            f"{len(study.scenarios)} new ones",
        )
        for name in {**before.factors, **study.factors}:
            changes[f"factors.{name}"] = (_levels(before, name), _levels(study, name))
    return [
        f"{key}: {level_text(old)} is stored, and {level_text(new)} is asked for"
        for key, (old, new) in changes.items()
        if old != new
    ]


def _uses(study: Study, kind: str, name: str) -> bool:
    """Tell whether a design or an estimator of the study names this definition."""
    parts = [vars(each.design) for each in study.scenarios]
    parts += [{**each.options, "method": each.method} for each in study.estimators.values()]
    return any(part.get(kind) == name for part in parts)


def _levels(study: Study, name: str) -> str:
    """Return the distinct levels of a factor, as text for a message."""
    levels = (each.factors[name] for each in study.scenarios if name in each.factors)
    return ", ".join(dict.fromkeys(map(level_text, levels))) or "nothing"


@contextmanager
def locked(folder: Folder) -> Iterator[None]:
    """Lock a local folder against other runs. The lock is released if the process dies.

    A remote folder is not locked. There, the newest run takes over.
    """
    with ExitStack() as stack:
        try:
            if folder.is_local:
                Path(folder.url).mkdir(parents=True, exist_ok=True)
                stack.enter_context(locket.lock_file(folder.path(LOCK), timeout=1))
        except locket.LockError:
            raise InputError(
                f"another run is using {folder.url}. Wait for it, or choose another --out"
            ) from None
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise IncompleteRun(f"cannot write to {folder.url}: {error.strerror}") from error
        yield


def take_over(folder: Folder) -> Folder:
    """Shut out every earlier run's tasks, and return the folder with this run's token."""
    token = secrets.token_hex(16)
    folder.write(OWNER, token.encode())
    for name in folder.names():
        if name.endswith(TEMPORARY):
            folder.remove(name)
    return replace(folder, token=token)


def is_running(folder: Folder) -> bool:
    """Tell whether a run holds the folder's lock. This is always false for a remote folder."""
    if folder.is_local and Path(folder.path(LOCK)).exists():
        try:
            with suppress(OSError), locket.lock_file(folder.path(LOCK), timeout=0):
                pass
        except locket.LockError:
            return True
    return False


def remove_report(folder: Folder) -> None:
    """Remove the files that the report's index lists, and leave the user's files alone."""
    with suppress(ValueError, TypeError):
        for name in json.loads(folder.read(REPORT_INDEX) or "[]"):
            parts = PurePosixPath(name).parts
            if name == "report.html" or (len(parts) == 2 and parts[0] in _REPORT_FOLDERS):
                folder.remove(name)
    folder.remove(REPORT_INDEX)
    for name in _REPORT_FOLDERS:
        folder.remove_if_empty(name)


def remove_derived(folder: Folder) -> None:
    """Remove the tables and the report, which can be rebuilt, before they go out of date."""
    table_files = {f"{table}.{kind}" for table in TABLES for kind in ("parquet", "csv")}
    for name in table_files & set(folder.names()):
        folder.remove(name)
    remove_report(folder)


def remove_results(folder: Folder) -> None:
    """Remove what censim wrote, and nothing that anyone else put there."""
    remove_derived(folder)
    folder.remove(LOG)
    for subfolder in [*map(scenario_folder, stored_scenarios(folder)), SET_ASIDE]:
        for name in folder.names(subfolder):
            if NAME.search(name) or name.endswith(TEMPORARY):
                folder.remove(f"{subfolder}/{name}")
        folder.remove_if_empty(subfolder)
    folder.remove_if_empty(REPLICATES)
