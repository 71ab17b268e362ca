"""Find the program Rscript, which Windows and macOS do not always put on the path."""

import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from estimators.basics.errors import StopsRun

_USUAL_FOLDERS = (
    "/Library/Frameworks/R.framework/Resources/bin",
    "/opt/homebrew/bin",
    "/opt/local/bin",
)
_WINDOWS_ROOTS = {"ProgramFiles": "R", "ProgramFiles(x86)": "R", "LOCALAPPDATA": "Programs/R"}


def rscript() -> str:
    """Return the path of Rscript. Raise an error that says what to do if there is none."""
    for folder in _folders():
        if found := shutil.which("Rscript", path=folder):
            return found
    raise StopsRun(
        "a plug-in is in R, and the program Rscript was not found. Install R, or set R_HOME to its "
        "folder"
    )


def _folders() -> Iterator[str | None]:
    """Yield the places to look in, where None stands for the path."""
    if home := os.environ.get("R_HOME"):
        yield str(Path(home, "bin"))
    yield None
    if sys.platform == "win32":
        import winreg

        for hive in (winreg.HKEY_CURRENT_USER, winreg.HKEY_LOCAL_MACHINE):
            with suppress(OSError), winreg.OpenKey(hive, r"Software\R-core\R") as key:
                yield str(Path(winreg.QueryValueEx(key, "InstallPath")[0], "bin"))
    roots = (Path(os.environ[k], x) for k, x in _WINDOWS_ROOTS.items() if k in os.environ)
    installed = [each for root in roots for each in root.glob("R-*")]
    for newest in sorted(installed, key=_version, reverse=True):
        yield str(newest / "bin")
    yield from _USUAL_FOLDERS


def _version(folder: Path) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", folder.name)]
