"""An estimator that calls survreg: the whole command on two workers, against a plain R loop."""

from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.command import CENSIM
from benchmarks.timing import PEERS, ROOT, agree, compare, has_r, output, timer
from pipeline import open_run

REPLICATES = 25_000  # of each of two scenarios
PLUGIN = ROOT / "examples" / "shrunk.R"


def run() -> None:
    if not has_r():
        return
    means: dict[str, np.ndarray] = {}

    def loop() -> None:
        printed = output("Rscript", PEERS / "shrunk_loop.R", PLUGIN, REPLICATES)
        means["loop"] = np.loadtxt(printed.splitlines())

    def command() -> None:
        alone = "~estimators.mle", "~estimators.by_three", "baseline=by_two"
        settings = f"replicates={REPLICATES}", "cluster.workers=2", "report=false"
        with TemporaryDirectory() as out:
            study = PLUGIN.with_suffix(".yaml")
            output(CENSIM, "run", study, "--plugin", PLUGIN, "--out", out, *alone, *settings)
            rows = open_run(out).summary.query("measure == 'mean' and target == 'shape'")
            means["censim"] = rows["value"].to_numpy()

    compare("A plain R loop of survreg", timer(loop), timer(command), rounds=3, at_least=1.4)
    agree("Mean shapes, to Monte Carlo error,", means["censim"], means["loop"], 0.01)
