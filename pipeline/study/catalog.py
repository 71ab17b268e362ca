"""This module finds the studies, estimator sets and cluster settings that ship with censim.

It has few imports, so that `censim list` starts quickly.
"""

from pathlib import Path
from typing import Any

import yaml

_PACKAGE = Path(__file__).resolve().parent.parent
# The folder is inside the package in a wheel, and beside it in a checkout.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def shipped(group: str) -> dict[str, Path]:
    """Return the path of each shipped file in a group, such as "study", by name."""
    return {path.stem: path for path in sorted((CONF / group).glob("*.yaml"))}


def contents(path: Path) -> dict[str, Any]:
    """Read a shipped YAML file. Users' files go through the stricter `read_yaml`."""
    loaded: dict[str, Any] = yaml.safe_load(path.read_text(encoding="utf-8"))
    return loaded


def shipped_labels() -> dict[str, dict[str, Any]]:
    """Return the definition behind each label of the shipped estimator sets."""
    sets = map(contents, shipped("estimators").values())
    return {label: definition for each in sets for label, definition in each.items()}
