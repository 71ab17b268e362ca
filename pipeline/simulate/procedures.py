"""This module resolves an estimator of a study into the procedure that it is in one scenario."""

from estimators.basics.options import check_options
from estimators.contract.mechanism import unspecified
from estimators.wrapping.options import Procedure
from pipeline.model.study import Candidate, Scenario
from pipeline.simulate.definitions import Definitions


def procedure_of(candidate: Candidate, scenario: Scenario, definitions: Definitions) -> Procedure:
    """Return the method with its family and options. The study's families must be in use."""
    design, settings = scenario.design, candidate.settings(scenario)
    method, family = definitions.method(candidate.method), definitions.family(settings["family"])
    # A method such as ros can use the true family, and otherwise does without one.
    is_optional = method.can("nonparametric") and not method.only_regresses
    if is_optional and "family" not in candidate.options and not method.supports(family):
        family = unspecified(positive=family.positive)
    given = {name: value for name, value in settings.items() if name in method.options}
    numbers = {k: x for k, x in scenario.factors.items() if isinstance(x, int | float)}
    return Procedure.of(
        method,
        check_options(given, method.options),
        candidate.wrapping(scenario),
        family=family,
        covariates=sorted(design.covariates),
        effect=design.effect,
        constants=numbers if design.mechanism else scenario.constants,
        targets=list(scenario.truth) if design.mechanism else (),
    )
