"""Run a study from start to finish, or from wherever it last stopped."""

import os
import shlex
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from estimators.basics.errors import InputError
from pipeline.execute.progress import Progress
from pipeline.model.errors import IncompleteRun
from pipeline.model.study import Piece, Scenario, Study, digest
from pipeline.model.text import command_line, unquoted
from pipeline.plugins.bundle import Bundle
from pipeline.plugins.guests.keeping import stop_idle_guests
from pipeline.results.run import Run, StoredRun
from pipeline.store import ownership
from pipeline.store.folder import Folder
from pipeline.store.inventory import Inventory, stored_scenarios
from pipeline.store.manifest import Manifest
from pipeline.store.tables import TableWriter
from pipeline.study.load import LoadedStudy, load_study
from pipeline.study.plugin import load_plugin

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
    """Run a simulation study, or resume it, computing only what is not stored yet.

    The study can name any estimator, family, target, scheme or mechanism that was registered
    before the call.

    Parameters
    ----------
    study : str or path-like
        The name of a shipped study, or the path of a YAML study file. The command ``censim list``
        shows the shipped ones.
    overrides : sequence of str, optional
        Changes to the study in Hydra's syntax, such as ["replicates=100", "factors.n=[10,20]"].
    out : str or path-like, optional
        The folder or URL of the run. The default is "outputs/" followed by the study's name.
    client : distributed.Client, optional
        A Dask client to compute on. By default the study's `cluster` settings apply, which start
        local workers.
    plugins : iterable of str or path-like, optional
        Files in Python, R or YAML to load, which register definitions of your own.
    overwrite : bool, default False
        Whether to replace the run that `out` holds. Leave it False to resume or extend that run.
    progress : bool, default True
        Whether to show progress on standard error.

    Returns
    -------
    Run
        The tables of results.

    Raises
    ------
    InputError
        If the study is invalid, or `out` holds a different one. Nothing has been computed then.
    IncompleteRun
        If the run stops short. What finished is stored, and the same call resumes it.

    See Also
    --------
    open_run : Open a stored run without computing anything.

    Examples
    --------
    The least that a study file needs is::

        factors: {family: weibull, shape: 2, n: 20}
        estimators: [mle, mps]
        baseline: mle

    This runs one scenario of a shipped study:

    >>> import censim
    >>> scenario = ["factors.family=normal", "factors.n=20", "factors.p=0.2"]
    >>> settings = ["replicates=200", "cluster.workers=1", "report=false"]
    >>> run = censim.run_study(
    ...     "type2_graphical", scenario + settings, out="outputs/quick", progress=False
    ... )
    >>> bias = run.summary.query("estimator == 'mle' and measure == 'bias'")
    >>> print(bias[["target", "value", "mcse"]].round(3).to_string(index=False))
    target  value  mcse
        mu  0.012 0.016
     sigma -0.056 0.013
    """
    request = Request.of(study, overrides or (), out=out, plugins=plugins, overwrite=overwrite)
    return Run(request.execute(client, Progress(request.study.name, quiet=not progress)))


@dataclass(frozen=True)
class Request:
    """A validated study, with the folder in which it is to be stored."""

    loaded: LoadedStudy
    folder: Folder
    overwrite: bool
    command: str  # The equivalent command line, which the manifest records.

    @classmethod
    def of(
        cls,
        study: PathLike,
        overrides: Sequence[str],
        out: PathLike | None,
        plugins: Iterable[PathLike],
        overwrite: bool,
    ) -> "Request":
        """Load the plug-ins and the study, from the arguments of `run_study`."""
        if not isinstance(study, str | os.PathLike):
            raise InputError(f"the study must be a name or a path, not a {type(study).__name__}")
        if isinstance(overrides, Mapping):
            raise InputError("the overrides must be a list of strings, such as ['replicates=100']")
        overrides = shlex.split(overrides) if isinstance(overrides, str) else list(overrides)
        overrides = [unquoted(each) for each in overrides]
        files = [plugins] if isinstance(plugins, str | os.PathLike) else list(plugins)
        for file in files:
            load_plugin(file)
        with redirect_stdout(sys.stderr):  # The user's code is tried here, and may print.
            loaded = load_study(study if isinstance(study, str) else Path(study), overrides)
        stop_idle_guests()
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
        """Yield each scenario with the pieces that are not stored yet. Nothing is written."""
        earlier = ownership.earlier_run(self.folder, self.study, self.overwrite)
        stored = stored_scenarios(self.folder) if earlier else set()
        for scenario in self.study.scenarios:
            if scenario.id in stored:
                inventory = Inventory.take(self.folder, self.study, scenario)
            else:
                inventory = Inventory(self.folder, self.study, scenario)
            yield scenario, inventory.missing(self.study.replicates)

    def execute(self, client: "Client | None", progress: Progress) -> StoredRun:
        """Lock the folder, compute what is missing, and write the tables and the report."""
        from pipeline.execute import tasks
        from pipeline.execute.cluster import check_cluster, connect
        from pipeline.execute.pool import Task
        from pipeline.execute.sweep import Sweep

        study, bundle = self.study, Bundle.for_study(self.study)
        check_cluster(self.loaded.cluster)
        self.warn(progress)
        # Refuse an unsuitable folder before even a lock file is made in it.
        ownership.earlier_run(self.folder, study, self.overwrite)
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
                    with suppress(IncompleteRun):
                        sweep.log.flush()
                    if bundle.names:
                        pool.ask_workers(Task(stop_idle_guests, ()))
                if progress.computed or not (earlier and earlier.complete):
                    ownership.remove_report(folder)  # Any report there is of partial results.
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
        """Write the manifest of an unfinished run, and remove the files that it makes outdated."""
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
