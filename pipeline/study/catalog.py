"""The shipped configuration. This module is light, because `censim list` needs nothing else."""

from pathlib import Path
from typing import Any

import yaml

_PACKAGE = Path(__file__).resolve().parent.parent
# Inside the package in a wheel, and beside it in a checkout.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def shipped(group: str) -> dict[str, Path]:
    return {path.stem: path for path in sorted((CONF / group).glob("*.yaml"))}


def contents(path: Path) -> dict[str, Any]:
    loaded: dict[str, Any] = yaml.safe_load(path.read_text(encoding="utf-8"))
    return loaded


def shipped_labels() -> dict[str, dict[str, Any]]:
    """The definition behind each label of the shipped estimator sets."""
    sets = map(contents, shipped("estimators").values())
    return {label: definition for each in sets for label, definition in each.items()}
