"""Run a study from start to finish, or from wherever it last stopped."""

import os
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from estimators.basics.errors import InputError
from pipeline.execute.progress import Progress
from pipeline.model.study import Piece, Scenario, Study, digest
from pipeline.model.text import command_line, unquoted
from pipeline.plugins.bundle import Bundle
from pipeline.plugins.files import PluginFile
from pipeline.results.run import Run, StoredRun
from pipeline.store import ownership
from pipeline.store.folder import Folder
from pipeline.store.inventory import Inventory, stored_scenarios
from pipeline.store.manifest import Manifest
from pipeline.store.tables import TableWriter
from pipeline.study.load import Loaded, load_study

if TYPE_CHECKING:
    from distributed import Client

PathLike = str | os.PathLike[str]


def run_study(
    study: PathLike,
    overrides: Sequence[str] | None = None,
    *,
    out: PathLike | None = None,
    client: "Client | None" = None,
    plugins: Iterable[PathLike] = (),
    overwrite: bool = False,
    progress: bool = True,
) -> Run:
    """Run a shipped study or a study file, computing only what `out` does not hold yet.

    `overrides` are Hydra's, such as ["replicates=100", "factors.n=[10,20]"]. `client` is any Dask
    client, in place of local workers. Raises InputError for bad input, before anything is
    computed, and IncompleteRun if the run stops short.
    """
    request = Request.of(study, overrides or (), out, plugins, overwrite)
    return Run(request.execute(client, Progress(request.study.name, quiet=not progress)))


@dataclass(frozen=True)
class Request:
    """A validated study, and where it is to go."""

    loaded: Loaded
    folder: Folder
    overwrite: bool
    command: str

    @classmethod
    def of(
        cls,
        study: PathLike,
        overrides: Sequence[str],
        out: PathLike | None,
        plugins: Iterable[PathLike],
        overwrite: bool,
    ) -> "Request":
        if not isinstance(study, str | os.PathLike):
            raise InputError(f"the study must be a name or a path, not a {type(study).__name__}")
        if isinstance(overrides, Mapping):
            raise InputError("the overrides must be a list of strings, such as ['replicates=100']")
        overrides = shlex.split(overrides) if isinstance(overrides, str) else list(overrides)
        overrides = [unquoted(each) for each in overrides]
        files = [plugins] if isinstance(plugins, str | os.PathLike) else list(plugins)
        for file in files:
            PluginFile.read(Path(file)).load()
        loaded = load_study(study if isinstance(study, str) else Path(study), overrides)
        words = ["censim", "run", os.fspath(study)]
        words += [
            each for each in overrides if not each.lstrip("+").startswith(("cluster", "report"))
        ]
        words += [word for file in files for word in ("--plugin", os.fspath(file))]
        folder = Folder.at(Path("outputs", loaded.study.name) if out is None else out)
        return cls(loaded, folder, overwrite, command_line(words))

    @property
    def study(self) -> Study:
        return self.loaded.study

    def warn(self, progress: Progress) -> None:
        for warning in self.loaded.warnings:
            progress.say(warning)

    def work_left(self) -> Iterable[tuple[Scenario, list[Piece]]]:
        """What each scenario lacks. Nothing is written."""
        earlier = ownership.earlier_run(self.folder, self.study, self.overwrite)
        stored = stored_scenarios(self.folder) if earlier else set()
        for scenario in self.study.scenarios:
            look = Inventory.take if scenario.id in stored else Inventory
            yield scenario, look(self.folder, self.study, scenario).missing(self.study.replicates)

    def execute(self, client: "Client | None", progress: Progress) -> StoredRun:
        from pipeline.execute import tasks
        from pipeline.execute.cluster import check_cluster, connect
        from pipeline.execute.pool import Task
        from pipeline.execute.sweep import Sweep

        study, bundle = self.study, Bundle.for_study(self.study)
        check_cluster(self.loaded.cluster)
        self.warn(progress)
        ownership.earlier_run(self.folder, study, self.overwrite)  # before even a lock file is made
        with ownership.locked(self.folder), connect(self.loaded.cluster, client) as pool:
            earlier = ownership.earlier_run(self.folder, study, self.overwrite)
            folder = ownership.take_over(self.folder)
            job = tasks.Job.of(study, folder, bundle)
            pool.on_every_worker(Task(tasks.preflight, (job,)))
            manifest = self._begin(folder, earlier)

            sweep = Sweep(study, replace(job, criticals=manifest.criticals), pool, progress)
            sweep.survey()
            sweep.calibrate(lambda values: replace(manifest, criticals=values).write(folder))
            with TableWriter(study) as writer:
                try:
                    for scenario, tables in sweep.run():
                        writer.append(scenario, tables)
                finally:
                    progress.close()
                if progress.computed or not (earlier and earlier.complete):
                    ownership.remove_report(folder)  # it can only be of partial results
                writer.publish(folder)
            manifest = replace(
                manifest, criticals=sweep.job.criticals, complete=not sweep.deaths.lost
            )
            manifest.write(folder)
            run = StoredRun.of(folder, manifest)
            sweep.deaths.raise_if_lost()
            if self.loaded.report:
                from pipeline.report.build import write_report

                progress.say("Writing the report")
                write_report(
                    run,
                    lambda draw, jobs: pool.map((Task(draw, job) for job in jobs), at_once=True),
                )
        return run

    def _begin(self, folder: Folder, earlier: Manifest | None) -> Manifest:
        definitions: Mapping[str, Any] = {
            label: candidate.definition for label, candidate in self.study.estimators.items()
        }
        manifest = Manifest(self.study, self.loaded.config, self.command, definitions)
        if self.overwrite:
            ownership.remove_results(folder)
        if earlier:
            known = {**earlier.definitions, **definitions}
            manifest = replace(manifest, definitions=known, criticals=earlier.criticals)
            same = digest(earlier.study.to_json()) == digest(self.study.to_json())
            if not same or earlier.format_version < manifest.format_version:
                ownership.remove_derived(folder)
        manifest.write(folder)
        return manifest
