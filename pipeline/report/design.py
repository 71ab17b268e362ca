"""Describe a study's design for the report, in ADEMP order.

ADEMP stands for aims, data-generating mechanisms, estimands, methods and performance measures. See
Morris, White and Crowther (2019), Using simulation studies to evaluate statistical methods.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from estimators.designs.covariates import FORMULA, by_level
from estimators.designs.progressive import Progressive, plan_text
from estimators.designs.scheme import SCHEMES
from pipeline.model.study import BAND, SET, Design, Study
from pipeline.model.text import counted, level_text, listed, span
from pipeline.report.content import Content, factor_level
from pipeline.report.tables import MEASURES

_MOST_TRUE_VALUES = 6  # A longer list is shown as a range.


def ademp(content: Content) -> dict[str, Any]:
    """Describe the study for the report, under the ADEMP headings of Morris et al. (2019).

    Those are the aims, data-generating mechanisms, estimands, methods and performance measures.
    """
    study = content.study
    counts, summary = content.run.scenarios["replicates"], content.run.summary
    shares = summary.loc[summary["measure"] == "censored_share", "value"]
    data = f"{counted(len(study.scenarios), 'scenario')}, with {span(counts, ',')} replicates each."
    if len(shares) and shares.max() > 0:
        data += f" The share of a sample that was censored averaged {span(shares, '.0%')}."
    if by := {each.design.by for each in study.scenarios} - {""}:
        data += f" Each level of {listed(sorted(by))} was a test of its own."
    if goal := study.precision:
        capped = int(content.run.scenarios["precision_met"].eq(False).sum())
        mcse = "relative MCSE" if goal.relative else "MCSE"
        data += (
            f" Replicates doubled until the {mcse} of {goal.measure} "
            f"was at most {goal.mcse:g}; {counted(capped, 'scenario')} hit the cap of "
            f"{goal.max_replicates:,} first."
        )
    if study.paired:
        data += " Every estimator saw the same samples."
    present = {
        *content.run.summary["measure"].unique(),
        *content.run.efficiency["measure"].unique(),
    }
    names = [name[0].lower() + name[1:] for key, (name, _) in MEASURES.items() if key in present]
    verb = "compare" if len(study.estimators) > 1 else "assess"
    return {
        "aim": study.description or f"To {verb} {listed(list(study.estimators))}.",
        "data": data,
        "schemes": [
            (name, _scheme_description(design))
            for name, design in {x.design.scheme: x.design for x in study.scenarios}.items()
            if name
        ],
        "covariates": list(_covariates(study)),
        "solved": list(_solved(study)),
        "formulas": list(_formulas(study.defined)),
        "plans": list(_plans(content)),
        "factors": list(_factors(content)),
        "estimands": list(_estimands(content)),
        "methods": list(_methods(content)),
        "measures": listed(names),
        "relative": content.run.efficiency["estimator"].nunique() > 1,
    }


def _formulas(defined: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield each formula that the study defines, after what it stands for."""
    symbols = {"cdf": "F(x)", "sf": "S(x)", "pdf": "f(x)", "quantile": "Q(p)"}
    for name, family in defined.get("families", {}).items():
        low, high = family["support"]
        for part in (part for part in symbols if part in family):
            support = f",  for {low} < x < {high}" if part in ("cdf", "sf") else ""
            yield f"family {name}", f"{symbols[part]} = {family[part]}{support}"
    for name, target in defined.get("targets", {}).items():
        yield f"target {name}", target["formula"]


def _scheme_description(design: Design) -> str:
    """Return a built-in scheme's docstring, or a stock sentence for a user's scheme.

    A report does not load the user's code, so it cannot read that docstring.
    """
    built_in = None if "scheme" in design.own else SCHEMES.built_in(design.scheme)
    if not built_in:
        return "Defined in the study's own code."
    return str(built_in.__doc__).replace("`", "")


def _plans(content: Content) -> Iterator[tuple[str, str]]:
    """Yield each named progressive censoring plan with its removals, for each n and r."""
    found = {}
    for design in (each.design for each in content.study.scenarios):
        name = design.options.get("removals")
        if design.scheme == "progressive" and "scheme" not in design.own and isinstance(name, str):
            for n in _test_sizes(design) if name != "binomial" else ():
                counts = Progressive(**design.options).counts(n)
                found[f"{name}, n = {n}, r = {len(counts)}"] = plan_text(counts)
    yield from found.items()


def _test_sizes(design: Design) -> list[int]:
    if not design.by:
        return [design.n]
    return [n for n, _ in by_level(design.covariates, design.by, design.n)]


def _covariates(study: Study) -> Iterator[tuple[str, str]]:
    """Yield each covariate with its distribution, or with its formula in each scenario."""
    found: dict[str, dict[str, None]] = {}
    for design in (each.design for each in study.scenarios):
        for name, (kind, argument) in design.covariates.items():
            text = argument if kind == FORMULA else f"{kind} {level_text(argument)}"
            found.setdefault(name, {})[text] = None
    yield from ((name, "; ".join(texts)) for name, texts in found.items())


def _solved(study: Study) -> Iterator[tuple[str, str]]:
    """Yield each scenario that solves for a constant, with its formulas at the solution."""
    for each in (
        x for x in study.scenarios if "solve" in x.factors and "scheme" not in x.design.own
    ):
        formulas = (f"{name}: {text}" for name, text in each.design.options.items())
        yield str(each), "; ".join(formulas)


def _factors(content: Content) -> Iterator[tuple[str, str]]:
    """Yield each factor with its levels, family by family if the levels depend on the family."""
    scenarios = content.study.scenarios
    for name in content.study.factors:
        by_family: dict[str, dict[str, None]] = {each.design.family: {} for each in scenarios}
        for scenario in (each for each in scenarios if name in each.factors):
            by_family[scenario.design.family][factor_level(scenario, name)] = None
        texts = {family: ", ".join(levels) for family, levels in by_family.items()}
        if name == "family" or len(set(texts.values())) == 1:
            yield name, ", ".join(dict.fromkeys(texts.values()))
        else:
            yield name, "; ".join(f"{text} ({family})" for family, text in texts.items() if text)


def _estimands(content: Content) -> Iterator[tuple[str, str]]:
    """Yield each target with its true values or, for a set or band, what covering means."""
    meanings = {
        SET: "both true parameters lie in the confidence set",
        BAND: "the true quantiles at 0.05, 0.10, …, 0.95 all lie in the band",
    }
    for target in content.targets(content.study.scenarios):
        values = sorted({x.truth[target] for x in content.study.scenarios if target in x.truth})
        texts = list(dict.fromkeys(level_text(float(f"{value:.4g}")) for value in values))
        truth = (
            ", ".join(texts) if len(texts) <= _MOST_TRUE_VALUES else f"{texts[0]} to {texts[-1]}"
        )
        yield target, meanings.get(target, truth)


def _methods(content: Content) -> Iterator[tuple[str, str, str, str]]:
    """Yield each estimator's label, method with options, one-line description and roles."""
    for label, candidate in content.study.estimators.items():
        options = ", ".join(
            f"{name} = {level_text(value)}" for name, value in candidate.options.items()
        )
        roles = {
            "baseline": label == content.study.baseline,
            "not a contender": not (candidate.contender or candidate.region or candidate.repeats),
            f"the estimates of {candidate.repeats}": bool(candidate.repeats),
            "uses the truth": candidate.uses_truth,
            f"own code {candidate.code_digest[:8]}": bool(candidate.code_digest),
        }
        method = f"{candidate.method} ({options})" if options else candidate.method
        yield (
            label,
            method,
            candidate.summary,
            ", ".join(role for role, applies in roles.items() if applies),
        )
