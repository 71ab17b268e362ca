"""manifest.json: the format version, the resolved study, and what it ran on."""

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
    own = {"censim": __version__, "python": platform.python_version()}
    return own | {name: version(name) for name in _LIBRARIES}


@cache
def _cpu() -> str:
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return f"{next(names, '') or platform.processor()} {platform.machine()}".strip()


@dataclass(frozen=True)
class Manifest:
    study: Study
    config: Mapping[str, Any]
    command: str
    # Every label that was ever stored here: dropping an estimator keeps its results.
    definitions: Mapping[str, Mapping[str, Any]]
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
        # One scenario a line: indented, 100,000 of them would be slow and unreadable.
        lines = ",\n  ".join(json.dumps(each, ensure_ascii=False) for each in scenarios)
        folder.write(MANIFEST, f'{text[:-2]},\n "scenarios": [\n  {lines}\n ]\n}}\n'.encode())

    @classmethod
    def read(cls, folder: Folder) -> "Manifest | None":
        """None where there is no manifest."""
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
    """A later release wrote the run."""


class UnreadableManifest(InputError):
    """The file is there, but is not a manifest."""
