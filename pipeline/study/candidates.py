"""Validate the estimators of a study."""

import json
from collections.abc import Collection, Mapping
from typing import Any

from estimators.basics.errors import InputError
from estimators.basics.options import REQUIRED, Probability, check_options, parameters_of
from estimators.contract.method import METHODS, Method
from estimators.families import FAMILIES
from pipeline.model import limits
from pipeline.model.study import DEFAULT_LEVEL, Candidate
from pipeline.plugins.bundle import edition, own_kinds
from pipeline.study.catalog import shipped_labels
from pipeline.study.settings import mapping

_LATER_OPTIONS = {"fixed"}  # than version 1.0


def _common(
    family: str | None = None, level: Probability = DEFAULT_LEVEL, contender: bool = True
) -> None:
    """The keys that every estimator takes, beside its method's options."""


def option_types(method: Method) -> dict[str, Any]:
    return {**method.options, **parameters_of(_common)}


def read_candidates(definitions: Any, factors: Collection[str]) -> dict[str, Candidate]:
    """A definition of false or null drops an inherited estimator."""
    given = mapping(definitions, "estimators")
    kept = {label: x for label, x in given.items() if x is not None and x is not False}
    if not kept:
        raise InputError("estimators: there are none. Add one, such as 'mle: {method: mle}'")
    if len(kept) > limits.ESTIMATORS:
        raise InputError(f"estimators: {len(kept)} are over the limit of {limits.ESTIMATORS}")
    if len({label.casefold() for label in kept} - {""}) < len(kept):
        raise InputError(f"estimators: labels must differ by more than letter case: {list(kept)}")
    found = {label: _candidate(label, definition, factors) for label, definition in kept.items()}
    # A factor that the user's own method takes keeps its meaning, whatever was built in later.
    taken = {name for each in found.values() if "method" in each.own for name in each.defaults}
    taken &= _LATER_OPTIONS & {*factors}
    return {label: x if "method" in x.own else x.closed_to(taken) for label, x in found.items()}


def expand_label(name: str) -> tuple[str, dict[str, Any]]:
    """The method and options behind a method's name, or behind a shipped label."""
    options = {} if name in METHODS else dict(shipped_labels().get(name.casefold(), {}))
    options.pop("contender", None)
    return options.pop("method", name), options


def _candidate(label: str, definition: Any, factors: Collection[str]) -> Candidate:
    key = f"estimators.{label}"
    given = (
        {"method": definition} if isinstance(definition, str) else dict(mapping(definition, key))
    )
    name, preset = expand_label(str(given.pop("method", label)))
    if name not in METHODS:
        if "method" not in definition and isinstance(definition, Mapping):
            raise InputError(f"{key}: {dict(definition)} needs a key 'method', such as method: mle")
        try:
            METHODS.resolve(name, f"{key}.method")
        except InputError as error:
            raise InputError(f"{error} Your own method needs --plugin FILE.") from None
    method = METHODS[name]
    # An option without a default may come from a factor.
    known = {
        option: each.replace(default=None) if option.casefold() in factors else each
        for option, each in option_types(method).items()
    }
    options = check_options(preset | given, known, f"{key}.")
    contender = options.pop("contender", not method.needs_truth) and not method.region
    code = [("method", method.name)]
    if (assumed := options.pop("family", None)) is not None:
        options["family"] = FAMILIES.resolve(assumed, f"{key}.family")
        code.append(("family", options["family"]))
    defaults = {option: _as_data(each.default) for option, each in method.options.items()}
    defaults = {"level": DEFAULT_LEVEL} | defaults
    uses_truth = method.needs_truth or "truth" in options.values()
    return Candidate(
        method.name,
        options,
        defaults,
        contender,
        method.region,
        uses_truth,
        method.summary,
        edition(*code),
        own_kinds(*code),
    )


def _as_data(default: Any) -> Any:
    """A default as the manifest can store it. One that is not plain data equals no setting."""
    try:
        return json.loads(json.dumps(default, allow_nan=False))
    except (TypeError, ValueError):
        return "(required)" if default is REQUIRED else "(set in the code)"
