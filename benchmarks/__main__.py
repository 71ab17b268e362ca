import os
import platform
import sys

import threadpoolctl

from benchmarks import (
    command,
    curves,
    designs,
    families,
    fits,
    in_r,
    intervals,
    limits,
    mle,
    regression,
    waiting,
)
from pipeline.execute.resources import keep_freed_memory

PARTS = {
    "mle": mle.run,
    "families": families.run,
    "single": mle.single,
    "intervals": intervals.run,
    "regression": regression.run,
    "curves": curves.run,
    "designs": designs.run,
    "r": in_r.run,
    "regions": fits.regions,
    "grouped": fits.grouped,
    "study": command.against_r,
    "release": command.against_release,
    "paper": command.new_family,
    "start": command.start_up,
    "workers": command.two_workers,
    "growth": command.growth,
    "studies": command.shipped,
    "profile": limits.breakdown,
    "slots": waiting.run,
    "cores": limits.saturation,
}

if unknown := set(sys.argv[1:]) - PARTS.keys():
    sys.exit(f"No benchmark is named {', '.join(unknown)}. Choices: {', '.join(PARTS)}")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed copy has its bytecode
keep_freed_memory()  # as every worker does
print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
print("Each ratio is the median of paired rounds, with their range.")
with threadpoolctl.threadpool_limits(1):
    for name in sys.argv[1:] or PARTS:
        print(f"\n[{name}]", flush=True)
        PARTS[name]()
