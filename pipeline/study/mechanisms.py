"""This module builds the design of a scenario whose data come from a user's mechanism."""

import math
from collections.abc import Callable, Mapping

from estimators.basics.errors import InputError
from estimators.basics.options import check_options, parameters_of
from estimators.contract.mechanism import MECHANISMS
from pipeline.model.study import Design, Name, digest
from pipeline.simulate.guard import reporting_user_errors
from pipeline.study.factorial import Row
from pipeline.study.targets import Targets

_BLOCK_SIZE = 5  # so many replicates are in memory at once, each from a stream of its own


def resolve_mechanism(name: object) -> str:
    """Return the registered spelling of a mechanism's name, or raise InputError."""
    if not MECHANISMS.own:
        raise InputError(f"factors.mechanism: {name!r} is not known. It needs --plugin FILE")
    return MECHANISMS.resolve(name, "factors.mechanism")


def mechanism_design(
    row: Row, targets: Targets, code_digest: Callable[[Name], str]
) -> tuple[Design, Row, Mapping[str, float]]:
    """Return a row's design, the factors that the mechanism takes, and the true values."""
    name = resolve_mechanism(row["mechanism"])
    fields = parameters_of(MECHANISMS[name])
    field_names = {field.casefold(): field for field in fields}
    options = check_options(
        {field_names[x]: row[x] for x in row if x in field_names}, fields, "factors."
    )
    factors = {
        x: name if x == "mechanism" else options[field_names[x]]
        for x in row
        if x in (*field_names, "mechanism")
    }
    with reporting_user_errors(f"mechanism: '{name}'"):
        given = MECHANISMS[name](**options).truth()
        if not isinstance(given, Mapping) or not given:
            raise InputError(f"mechanism: '{name}': truth must return targets with their values")
        truth = {str(target): float(value) for target, value in given.items()}
    for target, value in truth.items():
        if not math.isfinite(value):
            raise InputError(f"mechanism: '{name}': the true value of '{target}' is {value}")
    # Defaults stay out of the key, so that a mechanism can gain a factor and keep its samples.
    options = {field: x for field, x in options.items() if x != fields[field].default}
    key, code = digest("mechanism", name, options), code_digest(("mechanism", name))
    design = Design(
        family="",
        parameters=(),
        n=0,
        scheme="",
        options=options,
        key=key,
        block=_BLOCK_SIZE,
        plan=None,
        code_digest=code,
        own=["mechanism"],
        mechanism=name,
    )
    return design, factors, targets.among(truth)
