"""This module loads and validates a study, so that bad input is refused before work starts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from estimators.basics.errors import InputError, choose
from estimators.basics.options import coerce
from estimators.contract.results import Failure
from estimators.designs.covariates import covariate_formulas, read_covariates
from estimators.designs.scheme import SCHEMES
from estimators.families import FAMILIES
from estimators.families.defined import Defined
from estimators.families.targets import COEFFICIENT, TARGETS, parse
from estimators.intervals.cases import n_cases
from estimators.samples.batches import Objects
from estimators.wrapping.levels import check_level_zero, levels_of
from pipeline.model.columns import COVERAGE_MEASURES, POINT_MEASURES, REGION_MEASURES, RESERVED
from pipeline.model.corrections import CORRECTIONS
from pipeline.model.study import Candidate, Precision, Scenario, Study
from pipeline.model.text import listed
from pipeline.plugins.bundle import code_digest
from pipeline.simulate.sampler import Sampler
from pipeline.study.candidates import read_candidates, rivals_in, with_formula_targets
from pipeline.study.compose import compose, locate
from pipeline.study.constants import Constants
from pipeline.study.factorial import Row, cross, without_excluded
from pipeline.study.plans import check_plan_sizes, withheld_factors
from pipeline.study.scenarios import ScenarioBuilder, list_valued_factors
from pipeline.study.settings import (
    Cluster,
    ReportLayout,
    Settings,
    Tls,
    mapping,
    section,
)
from pipeline.study.suitability import coefficients_on_another_scale, intervals_ignoring_selection
from pipeline.study.targets import Targets
from pipeline.study.unit_formulas import informative_censoring


@dataclass(frozen=True)
class LoadedStudy:
    """A validated study, with the settings for running it and any warnings about it."""

    study: Study
    cluster: Cluster
    report: bool  # whether to write the report
    config: Mapping[str, Any]  # as composed, without the cluster
    warnings: Sequence[str]


@np.errstate(all="ignore")
def load_study(name_or_path: str | Path, overrides: Sequence[str] = ()) -> LoadedStudy:
    """Read a study, apply the KEY=VALUE overrides, and expand its factors into scenarios.

    Raise InputError if any part of it is invalid.
    """
    path = locate(name_or_path)
    config = compose(path, overrides)
    settings = section(Settings, config)
    cluster = section(Cluster, config.pop("cluster", None), "cluster")
    if cluster.tls:
        cluster = replace(cluster, tls=section(Tls, cluster.tls, "cluster.tls"))
    if settings.rng == "r" and settings.seed >= 2**31:
        raise InputError(f"seed: {settings.seed} must be below 2^31 for rng: r, as in R")

    with Defined.read(settings.define).in_use({}):
        study, warnings = _study(path.stem, settings)
    return LoadedStudy(study, cluster, report=settings.report, config=config, warnings=warnings)


def _study(name: str, settings: Settings) -> tuple[Study, list[str]]:
    """Build the study from its settings. Return it with the warnings about it."""
    written = mapping(settings.factors, "factors")
    rows = list(cross(written, list_valued_factors(written)))
    covariates = read_covariates(mapping(settings.covariates, "covariates"))
    coefficients = [COEFFICIENT + name for name in covariates]
    candidates = read_candidates(settings.estimators, rows, coefficients)
    families = {str(row["family"]) for row in rows if "family" in row}
    families = {FAMILIES.resolve(name, "factors.family") for name in families}
    has_mechanism = not families and any("mechanism" in row for row in rows)
    if covariates and has_mechanism:
        raise InputError("covariates need a family. A mechanism draws its own")
    if has_mechanism and settings.rng == "r":
        raise InputError("rng: 'r' replays lifetimes and uniforms only. Use rng: numpy here")
    defined = Defined.visible()
    assumed = {each.options["family"] for each in candidates.values() if "family" in each.options}
    wrappings = [{k: x.options.get(k) for k in x.wrapping_keys} for x in candidates.values()]
    assumed |= {*rivals_in([*wrappings, *rows])}
    is_swept = any(
        "adjust" in x.wrapping_keys and "adjust" in x.defaults for x in candidates.values()
    )
    constants = Constants.of(
        defined,
        drawn=families,
        assumed=assumed,
        covariates=covariates,
        adjustments=[each.get("adjust") for each in (*wrappings, *(rows if is_swept else ()))],
    )
    candidates = {
        label: with_formula_targets(each, sorted(covariates), constants.in_targets, families)
        for label, each in candidates.items()
    }
    scope = [] if has_mechanism else sorted(families or FAMILIES)
    targets = Targets(settings.targets, scope, coefficients, constants.in_targets)
    for scheme in {str(row["scheme"]) for row in rows if "scheme" in row and "family" in row}:
        SCHEMES.resolve(scheme, "factors.scheme")
    check_plan_sizes(of_families := [row for row in rows if "family" in row])
    options = {name.casefold() for each in candidates.values() for name in each.defaults}
    withheld = withheld_factors(written, of_families, options)
    builder = ScenarioBuilder(
        candidates, targets, covariates, constants, [("progressive", name) for name in withheld]
    )
    builder.check_names(rows)
    rows, unmatched_rules = without_excluded(rows, settings.exclude)
    scenarios = _distinct_scenarios(builder, rows)
    factors = factor_types(scenarios)
    for taken in factors.keys() & RESERVED:
        raise InputError(
            f"factors.{taken}: the result tables have a column of that name. Rename it"
        )
    own = sorted(TARGETS.own) if any(each.own_targets for each in scenarios) else []
    drawn = {name for each in scenarios for name in each.design.own_draws}
    study = Study(
        name=name,
        description=settings.description or "",
        source=settings.source or "",
        seed=settings.seed,
        rng=settings.rng,
        replicates=settings.replicates,
        precision=None,
        factors=factors,
        estimators=candidates,
        baseline=_baseline(settings.baseline, candidates),
        layout=_layout(section(ReportLayout, settings.layout, "layout"), factors),
        scenarios=scenarios,
        hypothesis=_hypothesis(settings.hypothesis, scenarios),
        own_targets=own,
        target_digest=code_digest(*(("target", name) for name in own)),
        time_limit=settings.time_limit,
        corrections=len(CORRECTIONS),
        cautions=[
            *dict.fromkeys(coefficients_on_another_scale(candidates, scenarios)),
            *informative_censoring(scenarios),
            *intervals_ignoring_selection(candidates, scenarios),
        ],
        defined=_needed(defined, families | assumed | drawn, own, candidates).written,
    )
    _try_drawing(study)
    if settings.precision:
        study = replace(study, precision=_precision(settings.precision, study))
    # An unmatched rule is only a warning, because an override can narrow the grid.
    warnings = [f"Warning: exclude: {rule} matches no scenario" for rule in unmatched_rules]
    warnings += [f"Warning: {each}" for each in study.cautions]
    if withheld:
        warnings.append(
            f"Warning: scheme: 'progressive' ignores {listed(withheld)} here. To apply that, link "
            f"them in one level: {{scheme: progressive, {withheld[0]}: ...}}"
        )
    return study, warnings


def _needed(
    defined: Defined, families: set[str], targets: list[str], candidates: Mapping[str, Candidate]
) -> Defined:
    """Return the formulas that a study uses. A user's estimator can name any family itself."""
    has_own_method = any("method" in each.own for each in candidates.values())
    return Defined(
        {k: x for k, x in defined.families.items() if k in families or has_own_method},
        {k: x for k, x in defined.targets.items() if k in targets},
    )


def _distinct_scenarios(builder: ScenarioBuilder, rows: list[Row]) -> tuple[Scenario, ...]:
    """Build the scenarios, merging rows that differ only in a factor that they ignore."""
    kept: dict[str, Scenario] = {}
    for row in rows:
        scenario = builder.build(row)
        if scenario.id not in kept:
            kept[scenario.id] = scenario
        elif row.keys() <= scenario.factors.keys():  # no ignored factor explains the repeat
            raise InputError(f"factors: the scenario {scenario} is repeated")
    return tuple(kept.values())


def factor_types(scenarios: Sequence[Scenario]) -> dict[str, str]:
    """Return the narrowest of "bool", "int", "float" and "str" that holds each factor."""
    types: dict[str, set[type]] = {}
    for scenario in scenarios:
        for name, level in scenario.factors.items():
            types.setdefault(name, set()).add(type(level))
    order: dict[str, set[type]] = {"bool": {bool}, "int": {int}, "float": {int, float}}
    return {
        name: next((kind for kind, allowed in order.items() if found <= allowed), "str")
        for name, found in types.items()
    }


def _baseline(written: Any, candidates: Mapping[str, Candidate]) -> str | None:
    """Return the baseline's label. It may be omitted only if there is no choice to make."""
    points = [label for label, candidate in candidates.items() if not candidate.region]
    if written is not None:
        return choose(written, points, "baseline: the point estimator")
    if sum(not candidates[label].repeats for label in points) > 1:
        raise InputError(
            f"baseline is missing: name the estimator to compare with, one of {', '.join(points)}"
        )
    return points[0] if points else None


def _hypothesis(written: Any, scenarios: Sequence[Scenario]) -> dict[str, float]:
    """Return the null value of each target that the study tests."""
    targets = {name: None for scenario in scenarios for name in scenario.truth}
    null_values = {}
    for name, value in mapping(written, "hypothesis").items():
        spelling = name if name in targets else parse(name) or name
        target = choose(spelling, targets, "hypothesis: the target")
        null_values[target] = coerce(value, float, f"hypothesis.{name}")
    return null_values


def _layout(layout: ReportLayout, factors: Mapping[str, str]) -> dict[str, Any]:
    """Check that the report's layout names known factors, and return the keys that are set."""
    checked: dict[str, Any] = {}
    if layout.split is not None:
        names = [layout.split] if isinstance(layout.split, str) else layout.split
        checked["split"] = [choose(name, factors, "layout.split: the factor") for name in names]
    if layout.x is not None:
        checked["x"] = choose(layout.x, factors, "layout.x: the factor")
        if checked["x"] in checked.get("split", ()):
            raise InputError(f"layout.x: '{layout.x}' is also in layout.split")
    return checked


def _try_drawing(study: Study) -> None:
    """Draw a trial block from each kind of design that uses the user's code or R's stream."""
    one_of_each = {
        (s.design.family, s.design.scheme, s.design.mechanism): s for s in study.scenarios
    }
    for scenario in one_of_each.values():
        if study.time_limit and {*scenario.design.own_names} & {*study.code_names}:
            continue  # Here nothing could end a draw that never returns.
        if (
            scenario.design.code_digest
            or study.rng == "r"
            or covariate_formulas(scenario.design.covariates)
        ):
            items = getattr(Sampler(study, scenario).draw(0), "items", [None])
            if all(isinstance(each, Failure) for each in items):
                raise InputError(f"{scenario} cannot be drawn: {items[0].reason}")
        _try_options(study, scenario)


def _try_options(study: Study, scenario: Scenario) -> None:
    """Refuse the estimators' options that only a sample shows to be impossible."""
    sampler, design = Sampler(study, scenario), scenario.design
    for label, candidate in study.estimators.items():
        wrapping = candidate.wrapping(scenario)
        try:
            if wrapping.preprocess == "full_data":
                sampler.uncensored(sampler.draw(0)[:1], first=0)
            if wrapping.by:
                by, samples = choose(wrapping.by, design.covariates, "by"), sampler.draw(0)
                levels_of(samples, by)
                for target in candidate.targets(scenario):
                    check_level_zero(target, samples, by)
            if design.mechanism and candidate.interval_options(scenario).is_resampled:
                n_cases(cast(Objects, sampler.draw(0)))
        except InputError as error:
            raise InputError(f"estimators.{label}: {error}") from None


def _precision(written: Any, study: Study) -> Precision:
    """Validate the stopping rule against the study's estimators, targets and measures."""
    given = section(Precision, written, "precision")
    if given.max_replicates < study.replicates:
        raise InputError(
            f"precision.max_replicates: {given.max_replicates} must be at least "
            f"replicates: {study.replicates}, where the checks start"
        )
    label = given.estimator and choose(given.estimator, study.estimators, "precision.estimator:")
    cells = {
        cell for s in study.scenarios for cell in study.cells(s) if label in (None, cell.estimator)
    }
    targets = sorted({cell.target for cell in cells})
    target = given.target and choose(given.target, targets, "precision.target:")
    measures = [*COVERAGE_MEASURES, "failure_rate"]
    for region in {study.estimators[cell.estimator].region for cell in cells}:
        measures += REGION_MEASURES if region else POINT_MEASURES
    measure = choose(given.measure, sorted(measures), "precision.measure:")
    return replace(given, measure=measure, estimator=label, target=target)
