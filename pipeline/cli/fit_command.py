"""`censim fit` fits a family to the user's own data file, or ranks the families by AIC."""

import math
import sys
from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from estimators.basics.errors import InputError, choose
from estimators.contract.method import METHODS
from estimators.families import FAMILIES
from pipeline.analyse import document
from pipeline.analyse.analysis import (
    Analysis,
    FitRequest,
    add_intervals,
    analyse,
    beyond_follow_up,
    census,
    rank_families,
)
from pipeline.analyse.effects import Effect, coefficient_effects
from pipeline.analyse.preview import first_rows
from pipeline.analyse.study import check_study_path, write_study
from pipeline.cli.terminal import number, say, show_table, without_empty_columns
from pipeline.datafile.names import ROLES, ColumnFlags
from pipeline.datafile.reader import read_data
from pipeline.model.text import command_line, counted, listed, printable, unquoted
from pipeline.study.plugin import load_plugin

_USUAL_DIGITS = 6
_UNCERTAIN_DIGITS = 3  # a value is shown to this many digits of its uncertainty
_MOST_DIGITS = 17  # a double holds no more


def execute(arguments: Namespace) -> int:
    """Read the file, fit it and print the results. Return 1 if the analysis is incomplete."""
    for plugin in arguments.plugin:
        load_plugin(plugin)
    family = (arguments.family or "").casefold()
    if family and family not in FAMILIES:
        family = choose(arguments.family, [*FAMILIES, "all"], "--family:")
    options = dict(_option(unquoted(x)) for x in arguments.option)
    request = FitRequest.of(
        methods=arguments.method,
        regions=arguments.region,
        targets=arguments.target,
        level=arguments.level,
        critical=arguments.critical,
        options=options,
        interval=arguments.interval,
        has_family=bool(family),
    )
    _check_family_is_given(family, request, arguments)
    if arguments.plot:
        from pipeline.analyse import plot  # Matplotlib is slow to import

        plot.check_plot_path(Path(arguments.plot))
    named = {role: name for role in ROLES if (name := getattr(arguments, role)) is not None}
    named |= {f"covariate {name}": name for name in arguments.covariate}
    if arguments.effect and not arguments.covariate:
        raise InputError("--effect needs --covariate")
    if arguments.plot and arguments.covariate:
        raise InputError("--plot draws one distribution, so it does not go with --covariate")
    if arguments.study:
        check_study_path(Path(arguments.study), arguments.covariate)
    file = read_data(
        arguments.file,
        ColumnFlags(named, arguments.ignore, arguments.layout),
        failed=arguments.failed,
        decimal=arguments.decimal,
        sheet=arguments.sheet,
    )
    file = replace(file, data=file.data.changed(effect=arguments.effect or "time"))
    counts = census(file)
    notes = list(file.notes)
    if arguments.json:  # standard output then holds only the JSON, so these go to standard error
        notes += [_census_in_words(counts), *file.warnings]
    if family == "all":
        ranked, unfit = rank_families(file, request)
    else:
        ranked, unfit = [analyse(file, family, request)], {}
    is_detailed = arguments.json or len(request.methods) + len(request.regions) > 1
    shown = ranked if is_detailed else ranked[:1]
    refusals = [add_intervals(analysis, request) for analysis in shown]
    if all(refusals):
        raise InputError(f"--interval {request.interval}: {refusals[0]}")
    if arguments.json:
        notes += beyond_follow_up(ranked[0])
    for note in notes:
        print(printable(f"{file.name}: {note}"), file=sys.stderr)

    if not arguments.json:
        say(_census_in_words(counts))
        say(f"In the layout {file.layout}, it starts:")
        for line, meaning in first_rows(file):
            say(f"  line {line}: {meaning}")
        if family == "all":
            _show_ranking(ranked, unfit, len(file.data.covariates))
        for analysis in shown:
            _show_analysis(analysis)
        for warning in (*file.warnings, *beyond_follow_up(ranked[0])):
            say(f"\nWarning: {warning}")
    else:
        whole = (
            document.ranking_document(ranked, unfit, counts)
            if family == "all"
            else document.family_document(ranked[0], counts)
        )
        print(document.as_json(whole | {"reading": document.reading(file)}))
    if arguments.plot:
        plot.write_plot(Path(arguments.plot), ranked[0], file.data)
    if arguments.study:
        write_study(Path(arguments.study), file, ranked[0], request.level)
        words = [arguments.study, *(x for each in arguments.plugin for x in ("--plugin", each))]
        advice = f"To see which estimator and interval to trust: censim run {command_line(words)}"
        print(f"\n{printable(advice)}", file=sys.stderr if arguments.json else sys.stdout)
    return 0 if ranked[0].complete else 1


def _check_family_is_given(family: str, request: FitRequest, arguments: Namespace) -> None:
    """Refuse what cannot be done without a family, or with several at once."""
    selects = any(
        "families" in x and "families" not in METHODS[name].options
        for name, x in request.methods.values()
    )
    if selects and (family == "all" or arguments.plot or arguments.study):
        raise InputError("--option families does not go with --family all, --plot or --study")
    calls = {**request.methods, **request.regions}
    needing = [
        label for label, (name, _) in calls.items() if METHODS[name].needs_family and not selects
    ]
    needing += [f"--{flag}" for flag in ("plot", "study", "region") if getattr(arguments, flag)]
    if not family and needing:
        raise InputError(
            f"{needing[0]} needs --family, such as --family weibull or --family all. "
            "Without one there are methods such as --method kaplan_meier"
        )


def _option(text: str) -> tuple[str, Any]:
    """Split a KEY=VALUE argument, and read its value as YAML."""
    key, equals, value = text.partition("=")
    try:
        if equals:
            return key.strip(), yaml.safe_load(value)
    except yaml.YAMLError:
        pass
    raise InputError(f"--option {text!r} must have the form KEY=VALUE, such as w=3")


def _census_in_words(counts: Mapping[str, Mapping[str, int]]) -> str:
    """Describe how many rows and units were read as each kind of observation."""

    def words(found: Mapping[str, int], noun: str) -> str:
        kinds = [
            counted(found["failures"], "failure"),
            f"{found['right_censored']:,} right-censored",
        ]
        others = ("left_censored", "interval_censored")
        kinds += [f"{found[kind]:,} {kind.replace('_', '-')}" for kind in others if found[kind]]
        truncated = f"; {found['truncated']:,} with an entry point" if found["truncated"] else ""
        return f"{counted(found['total'], noun)}: {', '.join(kinds)}{truncated}"

    rows, units = counts["rows"], counts["units"]
    text = words(rows, "row")
    if rows != units:
        text += f"\nWith their counts, {words(units, 'unit')}"
    return text


def _show_ranking(ranked: Sequence[Analysis], unfit: Mapping[str, str], covariates: int) -> None:
    """Print the families with their AIC, and the reason for any that has no fit."""
    rows = [["family", "parameters", "log-likelihood", "AIC", "above the best"]]
    for each in ranked:
        mle = each.fits["mle"]
        figures = [f"{x:.3f}" for x in (mle.loglik, mle.aic, mle.aic - ranked[0].aic)]
        size = str(len(FAMILIES[each.family].parameters) + covariates)
        rows.append([each.family, size, *(figures if mle.status == "ok" else [mle.status, "", ""])])
    say()
    show_table(rows)
    reasons = {each.family: each.fits["mle"].reason for each in ranked}
    for family, reason in {**reasons, **unfit}.items():
        if reason:
            say(f"  {family}{' does not apply' if family in unfit else ''}: {reason}")


def _digits(value: float, spread: float | None) -> int:
    """Return how many significant digits to print, given a value's uncertainty `spread`."""
    ratio = abs(value) / spread if spread else 0
    if 10 ** (_USUAL_DIGITS - _UNCERTAIN_DIGITS) < ratio < math.inf:
        return min(math.ceil(math.log10(ratio)) + _UNCERTAIN_DIGITS, _MOST_DIGITS)
    return _USUAL_DIGITS


def _show_analysis(analysis: Analysis) -> None:
    """Print one family's estimates and confidence regions, and the methods that were skipped."""
    _show_fits(analysis)
    _show_regions(analysis)
    for label, why in analysis.skipped.items():
        say(f"\n{analysis.family}, {label}: skipped: {why}")


def _show_fits(analysis: Analysis) -> None:
    """Print a table of estimates, standard errors and intervals for each method."""
    for label, found in analysis.fits.items():
        title = "\n" + ", ".join(filter(None, [found.family or analysis.family, label]))
        if found.status != "ok":
            say(f"{title}: {found.status}: {found.reason}")
            continue
        if not analysis.estimates(label):
            continue
        if found.effect:
            title += f", with effects on the {found.effect}"
        if not math.isnan(found.loglik):
            title += f": log-likelihood {found.loglik:.3f}, AIC {found.aic:.3f}"
        say(title)
        limits = analysis.limits.get(label)
        rows = [["", "estimate", "std. error", "lower", "upper"]]
        estimates = analysis.estimates(label)
        effects = coefficient_effects(analysis, label)
        for name, (value, se) in (x for x in estimates.items() if x[0] not in effects):
            digits = _digits(value, se)
            ends = limits.by_target.get(name) if limits else None
            interval = [number(end, digits) for end in ends or (None, None)]
            rows.append([name, number(value, digits), number(se, 4), *interval])
        if len(rows) > 1:
            show_table(without_empty_columns(rows))
        if effects:
            _show_effects(effects, is_below_others=len(rows) > 1)
        if limits:
            note = f": {limits.note}" if limits.note else ""
            say(f"  {100 * limits.level:g}% {limits.kind} intervals{note}")
        is_curve = found._procedure.method.can("nonparametric") and not found._procedure.by
        if is_curve and (unknown := [x for x in analysis.targets if x not in estimates]):
            say(f"  {label} does not estimate {listed(unknown)}")
        absent = [x for x, (value, _) in analysis.estimates(label).items() if math.isnan(value)]
        if absent:
            why = "" if analysis.has_parameters(label) else ": the curve does not reach that far"
            if found.usual_interval == "credible":
                why = (
                    ": their expected loss is infinite, or lies too far in a tail. "
                    "Try loss=absolute"
                )
            say(f"  No estimate of {listed(absent)}{why}")


def _show_effects(effects: Mapping[str, Effect], *, is_below_others: bool) -> None:
    """Print a regression's coefficients together, each with its ratio and Wald's p-value."""
    ratio_name = next(iter(effects.values())).ratio_name
    rows = [
        [
            "",
            "estimate",
            "std. error",
            "lower",
            "upper",
            ratio_name,
            "lower",
            "upper",
            "Wald p-value",
        ]
    ]
    for name, each in effects.items():
        digits = _digits(each.estimate, each.se)
        rows.append(
            [
                name,
                number(each.estimate, digits),
                number(each.se, 4),
                *(number(end, digits) for end in each.limits),
                *(number(x, 4) for x in each.ratio_with_limits),
                number(each.p_value, 2),
            ]
        )
    if is_below_others:
        say()
    show_table(without_empty_columns(rows))


def _show_regions(analysis: Analysis) -> None:
    """Print the limits that each joint confidence region gives for the targets."""
    for label, region in analysis.regions.items():
        title = f"\n{analysis.family}, {label}, {100 * region.level:.4g}% joint confidence"
        if not region.exact:
            title += " (asymptotic: small samples can cover less often)"
        if region.status != "ok":
            say(f"{title}: {region.status}: {region.reason}")
        elif region.extent == "empty":
            say(f"{title}: the set is empty, which rejects the family at this level")
        else:
            say(f"{title}: {region.extent}, critical value {region.critical:.4g}")
            rows = [
                [name, *(number(end, _digits(end, upper - lower)) for end in (lower, upper))]
                for name, (lower, upper) in analysis.intervals(label).items()
            ]
            show_table([["", "lower", "upper"], *rows])
