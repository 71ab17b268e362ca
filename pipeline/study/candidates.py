"""This module validates the `estimators` section of a study, and builds a `Candidate` of each."""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from estimators.basics.errors import InputError
from estimators.basics.options import REQUIRED, Probability, check_options, parameters_of
from estimators.contract.mechanism import MECHANISMS
from estimators.contract.method import METHODS, Method
from estimators.designs.scheme import SCHEMES
from estimators.families import FAMILIES
from estimators.families.defined import Defined
from estimators.families.formula_target import names_behind, names_lacking, parameters_read
from estimators.families.regression import regression, without_covariates
from estimators.families.targets import COEFFICIENT
from estimators.intervals.options import IntervalOptions
from estimators.wrapping.options import Wrapping, check_companions
from pipeline.model import limits
from pipeline.model.corrections import OWN
from pipeline.model.study import DEFAULT_LEVEL, INTERVAL_KEYS, WRAPPING_KEYS, Candidate, digest
from pipeline.plugins.bundle import code_digest, own_kinds
from pipeline.plugins.calls import inner_fits
from pipeline.study.catalog import shipped_labels
from pipeline.study.factorial import Row
from pipeline.study.settings import mapping

_SEARCH_OPTIONS = {"at_limit", "start"}
# These options came after version 1.0, so a plug-in may use the same names for its own ends.
_NEWER_OPTIONS = {"fixed", *_SEARCH_OPTIONS, *INTERVAL_KEYS, *WRAPPING_KEYS}


def _common_options(
    family: str | None = None, level: Probability = DEFAULT_LEVEL, contender: bool = True
) -> None:
    """Declare, by this signature, the keys that every estimator takes beside its method's."""


def option_types(method: Method) -> dict[str, Any]:
    """Return every option that an estimator with this method accepts, with its type."""
    common = {**parameters_of(IntervalOptions), **parameters_of(Wrapping)}
    handled = {name: common[name] for name in _handled(method, (*INTERVAL_KEYS, *WRAPPING_KEYS))}
    return {**method.options, **handled, **parameters_of(_common_options)}


def _handled(method: Method, keys: Sequence[str]) -> list[str]:
    """Return those of the options that censim handles, leaving out any that the method has."""
    its_options = set(map(str.casefold, method.options))
    return [] if method.region else [name for name in keys if name not in its_options]


def read_candidates(
    definitions: Any, rows: Sequence[Row], coefficients: Sequence[str]
) -> dict[str, Candidate]:
    """Return the estimators by label. A definition of false or null drops an inherited one.

    `rows` are the study's factor levels, and `coefficients` name its regression coefficients.
    """
    given = mapping(definitions, "estimators")
    kept = {label: x for label, x in given.items() if x is not None and x is not False}
    if not kept:
        raise InputError("estimators: there are none. Add one, such as 'mle: {method: mle}'")
    if len(kept) > limits.ESTIMATORS:
        raise InputError(f"estimators: {len(kept)} are over the limit of {limits.ESTIMATORS}")
    if "" in kept:
        raise InputError("estimators: a label cannot be empty")
    if len({label.casefold() for label in kept}) < len(kept):
        raise InputError(f"estimators: labels must differ by more than letter case: {list(kept)}")
    factors = {name for row in rows for name in row}
    swept = {"families": rivals_in(rows)} if "families" in factors else {}
    found = {
        label: _candidate(label, definition, dict.fromkeys(factors, ()) | swept, coefficients)
        for label, definition in kept.items()
    }
    # If a factor such as `start` is an argument of the user's code, it is not also passed to the
    # built-in option of that name.
    own = {label: _own_options(each) for label, each in found.items()}
    taken = _NEWER_OPTIONS & {*factors} & _names_in_own_designs().union(*own.values())
    found = {
        label: each.without_factor_options(taken - own[label]) for label, each in found.items()
    }
    # A label that differs from an earlier one only in its interval repeats that one's estimates.
    first_labels: dict[str, str] = {}
    for label, each in found.items():
        first = first_labels.setdefault(_point_estimator_key(each), label)
        if any(
            each.options.get(x) != found[first].options.get(x) for x in ("interval", "resampling")
        ):
            found[label] = replace(each, repeats=first, contender=False)
    return found


def rivals_in(settings: Iterable[Mapping[str, Any]]) -> list[str]:
    """Return the known families that stand under `families` in some options or factor levels."""
    lists = (x for each in settings if isinstance(x := each.get("families"), list | tuple))
    return sorted({str(x).casefold() for names in lists for x in names if x in FAMILIES})


def _names_in_own_designs() -> set[str]:
    """Return the newer options whose names a user's scheme, mechanism or family also uses."""
    fields = (parameters_of(each) for each in (*SCHEMES.own.values(), *MECHANISMS.own.values()))
    parameters = (each.forms for each in FAMILIES.own.values())
    taken = {name.casefold() for names in (*fields, *parameters) for name in names}
    return taken & {*_SEARCH_OPTIONS, *WRAPPING_KEYS, "resampling"}


def _own_options(candidate: Candidate) -> set[str]:
    """Return the options that a user's method interprets itself. A built-in one has none."""
    if "method" not in candidate.own:
        return set()
    return {*candidate.defaults} - {
        *candidate.interval_keys,
        *candidate.wrapping_keys,
        *candidate.can,
    }


def _point_estimator_key(candidate: Candidate) -> str:
    """Return a digest that is equal for estimators that differ only in their intervals."""
    interval_only = {*candidate.interval_keys} - {"correction"}
    if candidate.options.get("correction") == "bootstrap":
        interval_only -= {"resamples", "resampling"}
    kept = {name: x for name, x in candidate.definition.items() if name not in interval_only}
    return digest(kept, candidate.contender)


def expand_label(name: str) -> tuple[str, dict[str, Any]]:
    """Return the method and options that a method's name or a shipped label stands for."""
    options = {} if name in METHODS else dict(shipped_labels().get(name.casefold(), {}))
    options.pop("contender", None)
    return options.pop("method", name), options


def _candidate(
    label: str, definition: Any, factors: Mapping[str, Sequence[str]], coefficients: Sequence[str]
) -> Candidate:
    """Validate one estimator's definition, which is a method's name or a mapping of options.

    `factors` has the study's factors, and under `families` the families that this one names.
    """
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
    knows_truth = method.needs_truth or (method.can("start") and options.get("start") == "truth")
    wrapping_keys = _handled(method, WRAPPING_KEYS)
    wrapping = {name: options[name] for name in wrapping_keys if name in options}
    try:
        check_companions(wrapping, swept=factors)
    except InputError as error:
        raise InputError(f"{key}.{error}") from None
    knows_truth |= wrapping.get("preprocess") == "full_data"
    contender = options.pop("contender", not knows_truth) and not method.region
    code = [("method", method.name)]
    if (assumed := options.pop("family", None)) is not None:
        options["family"] = FAMILIES.resolve(assumed, f"{key}.family")
        code.append(("family", options["family"]))
    defaults = {option: _as_data(each.default) for option, each in method.options.items()}
    interval_keys = _handled(method, INTERVAL_KEYS)
    defaults = {"level": DEFAULT_LEVEL} | defaults
    defaults |= {name: getattr(IntervalOptions, name) for name in interval_keys}
    # The factor `by` belongs to the design, so it does not set the option of that name.
    defaults |= {name: getattr(Wrapping, name) for name in wrapping_keys if name != "by"}
    rivals = rivals_in([wrapping]) or factors.get("families", ())
    own_rivals = [x for x in rivals if x in FAMILIES.own and "families" in wrapping_keys]
    uses_truth = method.needs_truth or "truth" in options.values()
    inner_methods, inner_families = ([], []) if method.is_built_in else inner_fits(method.function)
    formula_families = sorted(Defined.visible().families) if OWN in inner_families else []
    return Candidate(
        method=method.name,
        options=options,
        defaults=defaults,
        contender=contender,
        region=method.region,
        uses_truth=uses_truth,
        summary=method.summary,
        code_digest=code_digest(
            *code, *(("family", name) for name in (*formula_families, *own_rivals))
        ),
        own=own_kinds(*code),
        interval_keys=interval_keys,
        wrapping_keys=wrapping_keys,
        own_rivals=own_rivals,
        can=sorted(method.abilities or ()),
        gives=coefficients if method.only_regresses else None,
        inner_methods=inner_methods,
        inner_families=inner_families,
    )


def with_formula_targets(
    candidate: Candidate,
    covariates: Sequence[str],
    constants: Collection[str],
    drawn: Collection[str],
) -> Candidate:
    """Note which of the targets that are formulas the estimator can give, and which it cannot.

    `drawn` are the study's true families.
    """
    targets = Defined.visible().targets
    read = {x: sorted(y for y in names_behind(x) if y.startswith(COEFFICIENT)) for x in targets}
    candidate = replace(candidate, coefficients_read={k: x for k, x in read.items() if x})
    if candidate.gives is not None:  # It has no baseline, so any family serves to ask.
        family = regression(FAMILIES["exponential"], tuple(covariates), "hazard")
        extra = [
            name
            for name in targets
            if not names_lacking(name, family, constants)
            if (used := parameters_read(name, family)) and {*used} <= {*candidate.gives}
        ]
        return replace(candidate, gives=[*candidate.gives, *extra])
    # The gamma's shape is not the Weibull's, so a formula in parameters belongs to the true family.
    lacks = set()
    for name in [candidate.options["family"]] if "family" in candidate.options else drawn:
        family = regression(FAMILIES[name], tuple(covariates), "hazard")
        parameters = set(map(str.casefold, without_covariates(family).forms))
        lacks |= {
            x
            for x in targets
            if names_behind(x) & parameters or names_lacking(x, family, constants)
        }
    return replace(candidate, lacks=sorted(lacks))


def _as_data(default: Any) -> Any:
    """Return a default as JSON data for the manifest, or a placeholder if it has no such form."""
    try:
        return json.loads(json.dumps(default, allow_nan=False))
    except (TypeError, ValueError):
        return "(required)" if default is REQUIRED else "(set in the code)"
