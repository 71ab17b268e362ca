"""This module refuses an estimator that does not suit a scenario, before anything is computed."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from estimators.basics.errors import InputError
from estimators.contract.mechanism import NoFamily
from estimators.contract.method import METHODS, Method
from estimators.families import FAMILIES, Distribution, Family
from estimators.families.checks import check_formulas
from estimators.families.formula_target import names_behind
from estimators.families.regression import regression, without_covariates
from estimators.families.targets import COEFFICIENT
from estimators.intervals import pivotal
from estimators.intervals.regions.base import projects
from estimators.samples.kinds import Kind, Traits
from estimators.wrapping.options import Procedure
from pipeline.model.study import BAND, SET, Candidate, Scenario
from pipeline.model.text import listed
from pipeline.simulate.definitions import Definitions
from pipeline.simulate.guard import reporting_user_errors
from pipeline.simulate.procedures import procedure_of


def check_suitability(
    label: str, candidate: Candidate, scenario: Scenario, kinds: tuple[Kind, ...], traits: Traits
) -> None:
    """Raise InputError unless the estimator's method, options and interval suit the scenario.

    `kinds` are the kinds of data that the scenario produces, such as "type2", and `traits` the ways
    in which they are incomplete. The method is judged on the data that it is left to see.
    """
    key, design, definitions = f"estimators.{label}", scenario.design, Definitions()
    truth = definitions.population(design)
    try:
        procedure = procedure_of(candidate, scenario, definitions)
        _check_preprocess(procedure, truth, kinds)
    except InputError as error:
        raise InputError(f"{key}.{error}") from None
    method, drawn = procedure.method, truth.family
    if design.mechanism:
        place, seen = f"mechanism: '{design.mechanism}'", kinds
    else:
        place = f"family: '{drawn.name}' with scheme: '{design.scheme}'"
        kinds = procedure.kinds_seen(traits)[:1] if procedure.changes_data else kinds
        seen = (*kinds, *procedure.kinds_seen(traits))
    uses_truth = candidate.uses_truth or candidate.starts_at_truth(scenario)
    for assumed in procedure.models:
        if why := _objection(method, seen, assumed=assumed, drawn=drawn, uses_truth=uses_truth):
            alike = (x for x in METHODS if METHODS[x].region == method.region)
            model = drawn if design.mechanism else _regression_like(drawn, assumed)
            able = [x for x in alike if not METHODS[x].objection(model, *seen)]
            raise InputError(
                f"{key} cannot handle {place}, because {why}. "
                f"Methods that can: {', '.join(able) or 'none'}."
            )
        if without_covariates(assumed).parameters:
            check_formulas(without_covariates(assumed))
        if method.check:
            _run_check(procedure, assumed, kinds, key)
    targets = [x for x in candidate.targets(scenario) if x not in (SET, BAND)]
    if not targets and not method.region:
        raise InputError(_why_no_target(key, candidate, procedure, drawn))

    options = candidate.interval_options(scenario)
    if why := options.objection(procedure, design.plan, seen):
        what = (
            "correction: 'bootstrap'"
            if options.interval == "wald"
            else f"interval: '{options.interval}'"
        )
        raise InputError(f"{key} cannot have {what} for {place}, because {why}")
    for target in targets:
        if method.region and not projects(procedure.family, target):
            raise InputError(f"{key}: a confidence set gives no limits for the target '{target}'")
        if options.interval == "pivotal" and not pivotal.is_exact_for(procedure.family, target):
            raise InputError(
                f"{key}: pivotal is exact for {pivotal.EXACT_FOR}, and not for '{target}'"
            )


def _regression_like(family: Family, model: Family) -> Family:
    """Return a family with the covariates that another model has."""
    return regression(without_covariates(family), getattr(model, "covariates", ()), "hazard")


def _check_preprocess(procedure: Procedure, truth: Distribution, kinds: tuple[Kind, ...]) -> None:
    preprocess = procedure.wrapping.preprocess
    if preprocess == "drop_censored" and "grouped" in kinds:
        raise InputError("preprocess: 'drop_censored' would leave nothing of grouped data")
    if preprocess == "full_data" and truth.cured_share:
        raise InputError("preprocess: 'full_data' needs every unit to fail, and a share never does")


def _why_no_target(key: str, candidate: Candidate, procedure: Procedure, drawn: Family) -> str:
    if candidate.gives is not None:
        return f"{key} estimates only {', '.join(candidate.gives)}. Add one to the targets"
    if "family" in candidate.options and not procedure.method.can("nonparametric"):
        what = f"{key}.family: '{procedure.family.name}' shares no target with {drawn.name}"
    else:
        what = f"{key} estimates none of the targets"
    return f"{what}. Add the mean or a quantile: targets: [q0.1]"


def _objection(
    method: Method, kinds: tuple[Kind, ...], *, assumed: Family, drawn: Family, uses_truth: bool
) -> str | None:
    """Return why the method cannot fit `assumed` to data from `drawn`, or None if it can."""
    if isinstance(drawn, NoFamily) and (method.objection(assumed, *kinds) or assumed is not drawn):
        return f"{method.name} is not marked @estimator(data='{kinds[0]}'), or has a family"
    low, high = assumed.widest_support
    if uses_truth and (assumed.name, assumed.parameters) != (drawn.name, drawn.parameters):
        return f"{method.name} needs the true parameters of {assumed.name}"
    if drawn.widest_support.low < low or drawn.widest_support.high > high:
        within = "positive data" if (low, high) == (0, np.inf) else f"data in {(low, high)}"
        return f"{assumed.name} needs {within}"
    return method.objection(assumed, *kinds)


def _run_check(procedure: Procedure, family: Family, kinds: tuple[Kind, ...], key: str) -> None:
    """Let the method refuse the scenario, by its own check."""
    method = procedure.method
    assert method.check
    try:
        with reporting_user_errors(f"{key}: its check", not method.is_built_in):
            method.check(family, procedure.options, kinds)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def intervals_ignoring_selection(
    candidates: Mapping[str, Candidate], scenarios: Sequence[Scenario]
) -> Iterator[str]:
    """Yield a caution if an estimator's interval treats a chosen family as though it were known."""

    def ignores(candidate: Candidate, scenario: Scenario) -> bool:
        return (
            bool(candidate.wrapping(scenario).families)
            and candidate.interval_options(scenario).ignores_selection
        )

    if labels := [k for k, x in candidates.items() if any(ignores(x, each) for each in scenarios)]:
        yield (
            f"The standard errors and intervals of {listed(labels)} ignore the selection of the "
            "family. A bootstrap interval selects again in each resample."
        )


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
            if METHODS[candidate.method].only_regresses:
                scales = "log hazard ratios, and the true coefficients act on time"
            elif drawn.positive and not FAMILIES[candidate.settings(scenario)["family"]].positive:
                scales = "additive effects on time, and the true coefficients act on log time"
            else:
                continue
            yield (
                f"{label} estimates {scales}. Its bias, MSE and coverage mean nothing "
                "unless the true coefficient is 0."
            )
