"""Run the requested methods and confidence sets on one data set, for one family or for all."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from estimators import ConfidenceSet, Fit, InputError, confidence_set, fit
from estimators.basics.errors import choose
from estimators.basics.options import Probability, coerce
from estimators.contract.mechanism import unspecified
from estimators.contract.method import METHODS
from estimators.families import FAMILIES, Family
from estimators.families.targets import EXAMPLES, TARGETS, parse, quantile_level
from estimators.intervals.kinds import INTERVALS
from estimators.intervals.regions.base import projects
from estimators.intervals.regions.calibration import Critical
from estimators.samples.batches import Intervals
from estimators.samples.given import RowError
from pipeline.datafile.reader import DataFile
from pipeline.model.study import WRAPPING_KEYS
from pipeline.model.text import listed
from pipeline.study.candidates import expand_label
from pipeline.study.catalog import shipped_labels

# A confidence set is projected on to these, as well as the parameters and the requested targets.
INTERVAL_TARGETS = ("mean", "q0.05", "q0.25", "q0.5", "q0.75", "q0.95")

# If a user's method has an option of one of these names, the option is meant for it alone.
_NEWER_COMMON = ("resampling", *WRAPPING_KEYS)

_AT_A_TIME = ("sf", "cdf", "rmst")

Call = tuple[str, dict[str, Any]]  # a method's name and options


@dataclass(frozen=True)
class FitRequest:
    """The methods, confidence sets, targets and intervals that the user asked for."""

    methods: Mapping[str, Call]  # by label
    regions: Mapping[str, Call]  # the confidence sets, by label
    targets: Sequence[str]
    level: float
    interval: str | None  # A method that cannot give this kind of interval gives its usual one.

    @classmethod
    def of(
        cls,
        methods: Sequence[str],
        regions: Sequence[str],
        targets: Sequence[str],
        level: str,
        critical: str | None,
        options: Mapping[str, Any],
        interval: str | None,
        has_family: bool,
    ) -> "FitRequest":
        """Validate the command-line arguments, and give each option to the methods that take it.

        With a family, maximum likelihood is always among the methods.
        """
        confidence = coerce(level, Probability, "--level")
        known = list(dict.fromkeys([*METHODS, *shipped_labels()]))
        chosen = ("mle", *methods) if has_family or not methods else methods
        points = {(label := choose(x, known, "--method:")): expand_label(label) for x in chosen}
        labels = [choose(name, known, "--region:") for name in regions]
        sets = {label: (expand_label(label)[0], {"level": confidence}) for label in labels}
        for calls, flag, other in (
            (points, "--method", "--region"),
            (sets, "--region", "--method"),
        ):
            for label, (name, _) in calls.items():
                if METHODS[name].region != (flag == "--region"):
                    raise InputError(f"{flag} {label}: give that one with {other}")
        if critical is not None:
            options = {**options, "critical": coerce(critical, Critical, "--critical")}
        for key, value in options.items():
            calls = {**points, **sets}
            offered = dict.fromkeys(
                each for name, _ in calls.values() for each in _options_of(name)
            )
            if key == "critical" and key not in offered:
                raise InputError("--critical needs --region ellipse or --region likelihood_ratio")
            option = choose(key, offered, "--option: for these methods, the option")
            takers = {x: given for x, (name, given) in calls.items() if option in _options_of(name)}
            # If a method that declares no abilities has its own `at_limit` or `start`, the option
            # goes to such methods alone, since it may mean something else to the built-in ones.
            own = {
                x: given for x, given in takers.items() if METHODS[calls[x][0]].abilities is None
            }
            if option in ("at_limit", "start") and own:
                takers = own
            if option in _NEWER_COMMON and any(
                option in METHODS[calls[x][0]].options for x in takers
            ):
                takers = {x: y for x, y in takers.items() if option in METHODS[calls[x][0]].options}
            if all(option in given for given in takers.values()):
                label = next(iter(takers))
                remedy = "--level" if option == "level" else f"--method {calls[label][0]}"
                raise InputError(f"--option {key}: {label} sets that already. Use {remedy}")
            for given in takers.values():
                given.setdefault(option, value)
        forms = dict.fromkeys(form for name in FAMILIES for form in FAMILIES[name].forms)
        for target in (target for target in targets if parse(target) is None):
            choose(target, [*TARGETS, *EXAMPLES, "median", *forms], "--target:")
        kind = interval and choose(interval, INTERVALS, "--interval:")
        return cls(methods=points, regions=sets, targets=targets, level=confidence, interval=kind)


def _options_of(name: str) -> list[str]:
    """Return the names of the options that `--option` can set for a method."""
    method = METHODS[name]
    return [
        *method.options,
        *(() if method.region else ("correction", "resamples", *_NEWER_COMMON)),
    ]


@dataclass(frozen=True)
class MethodIntervals:
    """The intervals of one method, as (lower, upper) for each target."""

    kind: str
    level: float
    by_target: dict[str, tuple[float, float]]
    note: str  # how a bootstrap resampled, or what another interval ignores


@dataclass(frozen=True)
class Analysis:
    """The fits and confidence sets of one family, by label."""

    family: str  # It is empty if the methods assume none.
    fits: dict[str, Fit] = field(default_factory=dict)
    regions: dict[str, ConfidenceSet] = field(default_factory=dict)
    limits: dict[str, MethodIntervals] = field(
        default_factory=dict
    )  # by label, for fits with intervals
    targets: list[str] = field(
        default_factory=list
    )  # the requested targets that are not parameters
    skipped: dict[str, str] = field(default_factory=dict)  # with --family all: label → why

    @property
    def complete(self) -> bool:
        """Whether every fit and confidence set has the status "ok"."""
        results: list[Fit | ConfidenceSet] = [*self.fits.values(), *self.regions.values()]
        return all(each.status == "ok" for each in results)

    @property
    def aic(self) -> float:
        """The AIC of the maximum likelihood fit, or infinity if it has none, to rank last."""
        aic = float(self.fits["mle"].aic)
        return math.inf if math.isnan(aic) else aic

    def has_parameters(self, label: str) -> bool:
        """Tell whether the method estimates a whole distribution, and not just some targets."""
        names = self.fits[label].estimates.keys()
        return bool(self.family) and names >= set(FAMILIES[self.family].parameters)

    def estimates(self, label: str) -> dict[str, tuple[float, float | None]]:
        """Return (estimate, standard error or None) by target. A failed fit gives none."""
        found = self.fits[label]
        estimates = {}
        names = [*found.estimates, *self.targets]
        if found._procedure.by:  # Each level has a fit of its own, so only contrasts belong here.
            names = [name for name in self.targets if name in TARGETS.own]
        for name in names if found.status == "ok" else ():
            if found._gives(name):
                estimates[name] = found[name], found.standard_error(name)
        return estimates

    def intervals(self, label: str) -> dict[str, tuple[float, float]]:
        """Return the projection of a confidence set on to each target that it supports."""
        found = self.regions[label]
        family = FAMILIES[self.family]
        all_targets = dict.fromkeys([*family.forms, *INTERVAL_TARGETS, *self.targets])
        names = [name for name in all_targets if projects(family, name)]
        names.sort(key=lambda name: quantile_level(name) or 0)
        usable = found.extent in ("bounded", "unbounded")
        return {name: tuple(found.interval(name).tolist()) for name in names} if usable else {}


def analyse(file: DataFile, family: str, request: FitRequest, skip_unfit: bool = False) -> Analysis:
    """Run every requested method and confidence set for one family.

    With `skip_unfit`, a method other than mle that does not apply is recorded in `skipped`, and
    raises no error.
    """
    law = FAMILIES[family] if family else unspecified(positive=False)
    targets = [
        x for x in dict.fromkeys(map(law.target_name, request.targets)) if x not in law.forms
    ]
    analysis = Analysis(family, targets=targets)
    for label, (name, options) in {**request.methods, **request.regions}.items():
        options = _with_indicator_as_by(options, file.data, name)
        try:
            if label in request.methods:
                analysis.fits[label] = fit(file.data, family or None, name, **options)
                analysis.fits.update(_by_level(file.data, family, label, name, options))
            else:
                analysis.regions[label] = confidence_set(file.data, family, name, **options)
        except RowError as error:
            raise InputError(file.explain(error)) from None
        except InputError as error:
            if not skip_unfit or label == "mle":
                raise
            analysis.skipped[label] = str(error)
    return analysis


def _with_indicator_as_by(options: dict[str, Any], data: Intervals, method: str) -> dict[str, Any]:
    """Let `by` name a column of text with two levels, which has become one 0/1 covariate."""
    if "by" in METHODS[method].options or options.get("by") in (None, *data.covariates):
        return options
    indicators = [
        x for x in data.covariates if x.casefold().startswith(f"{options['by']}_".casefold())
    ]
    return options | {"by": indicators[0]} if len(indicators) == 1 else options


def _by_level(
    data: Intervals, family: str, label: str, method: str, options: Mapping[str, Any]
) -> Iterator[tuple[str, Fit]]:
    """Yield the fit of each level of the option `by`, under a label that names it."""
    if "by" in METHODS[method].options or not options.get("by"):
        return
    by = choose(options["by"], data.covariates, "by")
    rest = {name: value for name, value in options.items() if name != "by"}
    if "covariates" in rest:
        rest["covariates"] = [x for x in np.atleast_1d(rest["covariates"]).tolist() if x != by]
    others = {name: x for name, x in data.covariates.items() if name != by}
    for level in np.unique(data.covariates[by]):
        own = data.changed(covariates=others)[np.flatnonzero(data.covariates[by] == level)]
        yield f"{label}, {by} = {level:g}", fit(own, family or None, method, **rest)


def add_intervals(analysis: Analysis, request: FitRequest) -> str | None:
    """Add each successful fit's intervals to `analysis.limits`.

    If no method can give the kind of interval that was requested, return the reason. Otherwise
    return None.
    """
    refusals: dict[str, str] = {}
    for label, found in analysis.fits.items():
        if not analysis.estimates(label) or request.interval == "none":
            continue
        for kind in dict.fromkeys([request.interval or found.usual_interval, found.usual_interval]):
            try:
                analysis.limits[label] = _limits(
                    found, list(analysis.estimates(label)), kind, request.level
                )
                break
            except InputError as error:
                refusals[label] = refusals.get(label, str(error))
    is_given = any(x.kind == request.interval for x in analysis.limits.values())
    if request.interval in (None, "none") or is_given:
        return None
    return next(iter(refusals.values()), None)


def _limits(found: Fit, targets: Sequence[str], kind: str, level: float) -> MethodIntervals:
    """Return the intervals of the targets that have this kind. Raise InputError if none has."""
    by_target, errors = {}, []
    for name in targets:
        try:
            by_target[name] = tuple(found.interval(name, kind, level).tolist())
        except InputError as error:
            errors.append(error)
    if not by_target:
        raise errors[0]
    note = found.resampling(targets[0]) if INTERVALS[kind].needs_resamples else ""
    if found._procedure.rivals and not note:
        note = "they ignore the selection of the family, which a bootstrap allows for"
    return MethodIntervals(kind=kind, level=level, by_target=by_target, note=note)


def beyond_follow_up(analysis: Analysis) -> Iterator[str]:
    """Yield a warning for each curve that is read where the data do not say how it goes on."""
    for label, found in analysis.fits.items():
        estimates, seen = analysis.estimates(label), found._samples.intervals()
        if not found._procedure.method.can("nonparametric") or "mean" not in estimates:
            continue
        last = np.where(seen.upper < np.inf, seen.upper, seen.lower)[seen.count > 0].max()
        if ((seen.lower == last) & (seen.upper == np.inf) & (seen.count > 0)).any():
            named = ((x, parse(x)) for x in estimates)
            late = [x for x, y in named if y and y.kind in _AT_A_TIME and y.numbers[0] > last]
            level = f", and takes the curve as level from there for {listed(late)}" if late else ""
            yield (
                f"the last time, {last:g}, is censored. {label} puts the mass that is left there "
                f"for the mean and the sd, which are then too low{level}."
            )


def rank_families(file: DataFile, request: FitRequest) -> tuple[list[Analysis], dict[str, str]]:
    """Return the analyses of the families that apply, by rising AIC, and why the others do not."""
    ranked, unfit = [], {}
    for family in FAMILIES:
        try:
            ranked.append(analyse(file, family, request, skip_unfit=True))
        except InputError as error:
            unfit[family] = str(error)
    if not ranked:
        raise InputError(next(iter(unfit.values())))
    for label, why in ranked[0].skipped.items():
        if all(label in each.skipped for each in ranked):
            raise InputError(why)
    ranked.sort(key=lambda each: each.aic)
    for each in ranked[1:]:  # A curve that uses no family is the same beside every one.
        for label, found in list(each.fits.items()):
            method = found._procedure.method
            if method.can("nonparametric") and method.families == (Family,):
                del each.fits[label]
    return ranked, unfit


def census(file: DataFile) -> dict[str, dict[str, int]]:
    """Count the rows, and the units, that were read as each kind of observation."""
    data = file.data
    exact, right = data.lower == data.upper, np.isinf(data.upper)
    kinds = {
        "failures": exact,
        "right_censored": right,
        "left_censored": np.isinf(data.lower) & ~right,
        "interval_censored": ~exact & ~right & np.isfinite(data.lower),
        "truncated": np.isfinite(data.entry),
    }
    return {
        "rows": {"total": len(exact)} | {kind: int(rows.sum()) for kind, rows in kinds.items()},
        "units": {"total": int(data.count.sum())}
        | {kind: int(data.count[rows].sum()) for kind, rows in kinds.items()},
    }
