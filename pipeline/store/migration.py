"""Bring the study in an older manifest into the current format, one format at a time."""

from typing import Any

from estimators.basics.registry import FIRST_NAMES


def migrated(study: dict[str, Any], format_version: int) -> dict[str, Any]:
    """Upgrade a stored study from `format_version` in place, and return it."""
    if format_version < 2:
        _upgrade_to_format_2(study)
    if format_version < 3:
        _upgrade_to_format_3(study)
    return study


def _upgrade_to_format_2(study: dict[str, Any]) -> None:
    """Add the key `own`, which lists the kinds of definition, such as "family", that are a user's.

    In format 1, any name that censim 1.0 did not have was the user's.
    """
    for each in study["scenarios"]:
        design = each["design"]
        design.setdefault(
            "own", [x for x in ("family", "scheme") if design[x] not in FIRST_NAMES[x]]
        )
    for each in study["estimators"].values():
        settings = each["options"] | each
        named = (kind for kind in ("method", "family") if kind in settings)
        each.setdefault("own", [kind for kind in named if settings[kind] not in FIRST_NAMES[kind]])


def _upgrade_to_format_3(study: dict[str, Any]) -> None:
    """Rename the keys of the code digests, and gather each censoring plan under `plan`.

    Format 2 stored a digest as `edition`, and a plan as `items`, `failures` and `withdrawals`.
    Those become `code_digest`, and the plan's `n`, `failures` and `early`.
    """
    study["target_digest"] = study.pop("target_edition", "")
    designs = [each["design"] for each in study["scenarios"]]
    for part in (*designs, *study["estimators"].values()):
        part["code_digest"] = part.pop("edition")
    for design in designs:
        n, failures = design.pop("items", None) or design["n"], design.pop("failures")
        plan = {"n": n, "failures": failures, "early": design.pop("withdrawals", [])}
        design["plan"] = None if failures is None else plan
