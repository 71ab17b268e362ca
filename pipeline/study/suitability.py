"""This module refuses an estimator that does not suit a scenario, before anything is computed."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from estimators.basics.errors import InputError
from estimators.basics.options import check_options
from estimators.contract.mechanism import NoFamily
from estimators.contract.method import METHODS, Method, check_fixed
from estimators.families import FAMILIES, Family
from estimators.families.checks import check_formulas
from estimators.families.formula_target import names_behind
from estimators.families.regression import Regression, without_covariates
from estimators.families.targets import COEFFICIENT
from estimators.intervals import pivotal
from estimators.intervals.kinds import INTERVALS
from estimators.intervals.regions.base import projects
from estimators.samples.batches import Kind
from pipeline.model.study import BAND, SET, Candidate, Scenario
from pipeline.simulate.definitions import Definitions
from pipeline.simulate.guard import reporting_user_errors


def check_suitability(
    label: str, candidate: Candidate, scenario: Scenario, kinds: tuple[Kind, ...]
) -> None:
    """Raise InputError unless the estimator's method, options and interval suit the scenario.

    `kinds` are the kinds of data that the scenario produces, such as "type2".
    """
    key, design, settings = f"estimators.{label}", scenario.design, candidate.settings(scenario)
    method, definitions = METHODS[candidate.method], Definitions()
    drawn = definitions.population(design).family
    assumed = method.assumed(
        definitions.family(settings["family"]), sorted(design.covariates), design.effect
    )
    if design.mechanism:
        place = f"mechanism: '{design.mechanism}'"
    else:
        place = f"family: '{drawn.name}' with scheme: '{design.scheme}'"
    uses_truth = candidate.uses_truth or candidate.starts_at_truth(scenario)
    if why := _objection(method, kinds, assumed=assumed, drawn=drawn, uses_truth=uses_truth):
        able = [
            x
            for x in METHODS
            if METHODS[x].region == method.region and not METHODS[x].objection(drawn, *kinds)
        ]
        raise InputError(
            f"{key} cannot handle {place}, because {why}. "
            f"Methods that can: {', '.join(able) or 'none'}."
        )
    if not design.mechanism:
        check_formulas(without_covariates(assumed))
    if candidate.gives is not None and not candidate.targets(scenario):
        raise InputError(
            f"{key} estimates only {', '.join(candidate.gives)}. Add one to the targets"
        )
    targets = [x for x in candidate.targets(scenario) if x not in (SET, BAND)]
    if not targets and not method.region:
        raise InputError(
            f"{key}.family: '{assumed.name}' shares no target with {drawn.name}. "
            "Add the mean or a quantile: targets: [q0.1]"
        )
    if method.abilities is not None or method.check:
        _check_options(method, assumed, settings, kinds=kinds, key=key)

    interval = candidate.interval_options(scenario).interval
    if design.mechanism and candidate.interval_options(scenario).correction != "none":
        raise InputError(f"{key}: a bootstrap correction needs a family")
    if why := INTERVALS[interval].objection(method, assumed, settings, design.plan):
        raise InputError(f"{key} cannot have interval: '{interval}' for {place}, because {why}")
    for target in targets:
        if method.region and not projects(assumed, target):
            raise InputError(f"{key}: a confidence set gives no limits for the target '{target}'")
        if interval == "pivotal" and not pivotal.is_exact_for(assumed, target):
            raise InputError(
                f"{key}: pivotal is exact for {pivotal.EXACT_FOR}, and not for '{target}'"
            )


def _objection(
    method: Method, kinds: tuple[Kind, ...], *, assumed: Family, drawn: Family, uses_truth: bool
) -> str | None:
    """Return why the method cannot fit `assumed` to data from `drawn`, or None if it can."""
    if isinstance(drawn, NoFamily) and (method.objection(assumed, *kinds) or assumed is not drawn):
        return f"{method.name} is not marked @estimator(data='{kinds[0]}'), or has a family"
    low, high = assumed.widest_support
    if assumed.name != drawn.name and uses_truth:
        return f"{method.name} needs the true parameters of {assumed.name}"
    if drawn.widest_support.low < low or drawn.widest_support.high > high:
        within = "positive data" if (low, high) == (0, np.inf) else f"data in {(low, high)}"
        return f"{assumed.name} needs {within}"
    return method.objection(assumed, *kinds)


def _check_options(
    method: Method, family: Family, settings: Mapping[str, Any], kinds: tuple[Kind, ...], key: str
) -> None:
    """Check the options that depend on the family: `fixed`, and the method's own check."""
    options = check_options(
        {k: x for k, x in settings.items() if k in method.options}, method.options
    )
    if method.can("fixed") and options.get("fixed"):
        options["fixed"] = check_fixed(options["fixed"], family, f"{key}.fixed")
    if method.check:
        try:
            with reporting_user_errors(f"{key}: its check", not method.is_built_in):
                method.check(family, options, kinds)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None


def coefficients_on_another_scale(
    candidates: Mapping[str, Candidate], scenarios: Sequence[Scenario]
) -> Iterator[str]:
    """Yield a caution for each estimator whose coefficients are not on the true ones' scale."""
    on_time = (x for x in scenarios if x.design.covariates and x.design.effect == "time")
    for scenario in {each.design.family: each for each in on_time}.values():
        drawn = FAMILIES[scenario.design.family]
        for label, candidate in candidates.items():
            targets = candidate.targets(scenario)
            if not any(
                x.startswith(COEFFICIENT) for x in {*targets}.union(*map(names_behind, targets))
            ):
                continue
            if METHODS[candidate.method].families == (Regression,):
                scales = "log hazard ratios, and the true coefficients act on time"
            elif drawn.positive and not FAMILIES[candidate.settings(scenario)["family"]].positive:
                scales = "additive effects on time, and the true coefficients act on log time"
            else:
                continue
            yield (
                f"{label} estimates {scales}. Its bias, MSE and coverage mean nothing "
                "unless the true coefficient is 0."
            )
