"""Write an analysis as strict JSON, in which a number that is not finite is null."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

from estimators import ConfidenceSet, Fit
from pipeline.analyse.analysis import Analysis
from pipeline.analyse.effects import coefficient_effects
from pipeline.analyse.preview import first_rows
from pipeline.datafile.reader import DataFile


def family_document(analysis: Analysis, census: Mapping[str, Any]) -> dict[str, Any]:
    """Return the document for one family. `census` counts the observations of each kind."""
    document = {
        "family": analysis.family or None,
        "n": census["units"]["total"],
        "data": census,
        "fits": {label: _fit(analysis, label) for label in analysis.fits},
        "regions": {label: _region(analysis, label) for label in analysis.regions},
    }
    return document | ({"skipped": analysis.skipped} if analysis.skipped else {})


def ranking_document(
    ranked: Sequence[Analysis], unfit: Mapping[str, str], census: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the document for `--family all`. `unfit` says why each skipped family was skipped."""
    return {
        "family": "all",
        "n": census["units"]["total"],
        "data": census,
        "ranking": [
            {
                "family": each.family,
                **_status(each.fits["mle"]),
                "loglik": each.fits["mle"].loglik,
                "aic": each.aic,
            }
            for each in ranked
        ],
        "families": {each.family: family_document(each, census) for each in ranked},
        "skipped": unfit,
    }


def reading(file: DataFile) -> dict[str, Any]:
    """Return the part of the document that says how the file was read."""
    rows = [{"line": line, "meaning": meaning} for line, meaning in first_rows(file)]
    return {"layout": file.layout, "first_rows": rows, "warnings": file.warnings}


def _status(result: Fit | ConfidenceSet) -> dict[str, str]:
    """Return the status of a result, and the reason for it if there is one."""
    return {"status": result.status} | ({"reason": result.reason} if result.reason else {})


def _fit(analysis: Analysis, label: str) -> dict[str, Any]:
    """Return one method's entry, with its estimates, standard errors and any intervals."""
    found, estimates = analysis.fits[label], analysis.estimates(label)
    intervals: dict[str, Any] = {}
    if limits := analysis.limits.get(label):
        intervals = {"interval": limits.kind, "level": limits.level, "intervals": limits.by_target}
        intervals |= {"resampling": limits.note} if limits.note else {}
    if effects := coefficient_effects(analysis, label):
        intervals["ratios"] = {k: x.ratio_with_limits[0] for k, x in effects.items()}
        intervals["p_values"] = {k: x.p_value for k, x in effects.items()}
    if found.family and found._procedure.rivals:
        intervals["chosen"] = found.family
    return _status(found) | {
        "loglik": found.loglik,
        "aic": found.aic,
        "estimates": {name: value for name, (value, _) in estimates.items()},
        "se": {name: se for name, (_, se) in estimates.items() if se is not None},
        **intervals,
        **({"effect": found.effect} if found.effect else {}),
    }


def _region(analysis: Analysis, label: str) -> dict[str, Any]:
    """Return one confidence set's entry, with the interval that it gives for each target."""
    found = analysis.regions[label]
    # An empty set is a result, and one that a program must not read as "ok, with limits".
    status = {"status": "empty"} if found.extent == "empty" else _status(found)
    return status | {
        "level": found.level,
        "exact": found.exact,
        "critical": found.critical,
        "extent": found.extent or None,
        "intervals": analysis.intervals(label),
    }


def as_json(document: Any) -> str:
    """Serialise a document, with null in place of NaN and the infinities."""

    def finite(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: finite(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [finite(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(finite(document), indent=2, allow_nan=False)
