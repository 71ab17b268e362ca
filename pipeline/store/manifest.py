"""Read and write manifest.json, which records the resolved study and what it ran on."""

import json
import platform
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from estimators.basics.errors import InputError
from pipeline.model.study import Study
from pipeline.store.folder import Folder
from pipeline.store.migration import migrated
from pipeline.version import __version__

FORMAT_VERSION = 3
MANIFEST = "manifest.json"
_LIBRARIES = ("numpy", "scipy", "pandas", "pyarrow", "dask", "distributed", "hydra-core")


@cache
def _versions() -> dict[str, str]:
    """Return the versions of censim, Python and the main libraries."""
    own = {"censim": __version__, "python": platform.python_version()}
    return own | {name: version(name) for name in _LIBRARIES}


@cache
def _cpu() -> str:
    """Return the processor's model and architecture."""
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return f"{next(names, '') or platform.processor()} {platform.machine()}".strip()


@dataclass(frozen=True)
class Manifest:
    """The record of a run: its study, its configuration, its software and its hardware."""

    study: Study
    config: Mapping[str, Any]
    command: str
    # This covers every label that was ever stored, since a dropped estimator keeps its results.
    definitions: Mapping[str, Mapping[str, Any]]
    # These are the simulated critical values, each under the text of its `Calibration`.
    criticals: Mapping[str, float] = field(default_factory=dict)
    complete: bool = False
    versions: Mapping[str, str] = field(default_factory=_versions)
    cpu: str = field(default_factory=_cpu)
    format_version: int = FORMAT_VERSION

    def write(self, folder: Folder) -> None:
        head = {"program": "censim", "format_version": self.format_version}
        study = self.study.to_json()
        scenarios = study.pop("scenarios")
        content = head | vars(self) | {"study": study}
        text = json.dumps(content, indent=1, ensure_ascii=False, default=str)
        # Each scenario takes one line, since indenting 100,000 would be slow and unreadable.
        # They are spliced in before the closing brace, which `text[:-2]` removes.
        lines = ",\n  ".join(json.dumps(each, ensure_ascii=False) for each in scenarios)
        folder.write(MANIFEST, f'{text[:-2]},\n "scenarios": [\n  {lines}\n ]\n}}\n'.encode())

    @classmethod
    def read(cls, folder: Folder) -> "Manifest | None":
        """Return the folder's manifest, or None if it has none. An older study is migrated."""
        if (data := folder.read(MANIFEST)) is None:
            return None
        try:
            content = json.loads(data)
            if content.pop("program") != "censim":
                raise ValueError
            if (found := content["format_version"]) > FORMAT_VERSION:
                raise NewerFormat(
                    f"{folder.url} has format version {found}, and censim {__version__} reads up "
                    f"to format version {FORMAT_VERSION}. Upgrade censim"
                )
            stored = content["study"] | {"scenarios": content.pop("scenarios")}
            study = Study.from_json(migrated(stored, found))
            return cls(**content | {"study": study})
        except NewerFormat:
            raise
        except (ValueError, KeyError, TypeError, AttributeError):
            raise UnreadableManifest(
                f"{folder.path(MANIFEST)} is damaged, or is not censim's. If this was a run, "
                "delete that file and run the same command: the stored results are kept"
            ) from None


class NewerFormat(InputError):
    """The run was written by a later release, in a format that this one cannot read."""


class UnreadableManifest(InputError):
    """The file manifest.json exists, but is damaged or was not written by censim."""
