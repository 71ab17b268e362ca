"""This module describes a validated study as plain data, for the manifest and the workers.

A study runs each estimator (a `Candidate`) in each `Scenario`. A `Cell` is one estimator with one
target, and a `Piece` is a unit of work: some cells over a range of replicates. In the names here,
"own" means defined by the user's code rather than built in.
"""

import hashlib
import json
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from itertools import product
from typing import Annotated, Any, NamedTuple, Self

from estimators.basics.options import Positive, Within
from estimators.families.regression import Effect
from estimators.families.targets import COEFFICIENT, built_in
from estimators.formulas.parser import parse
from estimators.intervals.options import IntervalOptions
from estimators.samples.plans import Plan
from estimators.wrapping.options import Wrapping
from pipeline.model import limits
from pipeline.model.corrections import CORRECTIONS, OWN, Use
from pipeline.model.text import counted, level_text

Replicates = Annotated[int, Within(1, limits.REPLICATES, "[]")]
Name = tuple[str, str]  # a definition's kind and name, such as ("method", "my_estimator")

DEFAULT_LEVEL = 0.95
# Only a confidence region has these targets: the joint set, and its band for the quantiles.
SET, BAND = "set", "band"
INTERVAL_KEYS = ("interval", "resamples", "correction", "resampling")
WRAPPING_KEYS = tuple(each.name for each in fields(Wrapping))


def digest(*parts: object) -> str:
    """Return a hash of JSON-like values, as 32 hexadecimal digits.

    The hash names scenarios and seeds their streams, so any change to it invalidates stored runs.
    """
    text = json.dumps(_plain(parts), sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _plain(value: Any) -> Any:
    """Normalise a value for hashing: tuples become lists, and whole floats become integers."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def is_shared_target(target: str) -> bool:
    """Tell whether the target means the same in every family."""
    return built_in(target) is not None or target.startswith(COEFFICIENT)


class Cell(NamedTuple):
    """An estimator's label, paired with one of its targets."""

    estimator: str
    target: str


@dataclass(frozen=True)
class Piece:
    """A unit of work in a scenario: some cells, for the replicates in `range(start, stop)`."""

    cells: tuple[Cell, ...]
    start: int
    stop: int

    @property
    def size(self) -> int:
        """The number of replicates."""
        return self.stop - self.start

    @property
    def labels(self) -> tuple[str, ...]:
        """The labels of the estimators, in order and without repeats."""
        return tuple(dict.fromkeys(cell.estimator for cell in self.cells))

    @property
    def fits(self) -> int:
        """The number of fits, which is one for each replicate and estimator."""
        return self.size * len(self.labels)

    @property
    def rows(self) -> int:
        """The number of result rows, which is one for each replicate and cell."""
        return self.size * len(self.cells)

    def __str__(self) -> str:
        ends = (
            f"replicates {self.start} to {self.stop - 1}"
            if self.size > 1
            else f"replicate {self.start}"
        )
        return f"{ends} of {', '.join(self.labels)}"

    def rows_shared_with(self, other: "Piece") -> int:
        """Count the result rows that belong to both pieces."""
        replicates = min(self.stop, other.stop) - max(self.start, other.start)
        return replicates * len({*self.cells} & {*other.cells}) if replicates > 0 else 0

    def overlaps(self, other: "Piece") -> bool:
        return self.rows_shared_with(other) > 0

    def split(self, at: int) -> tuple[Self, Self]:
        """Return the pieces before replicate `at`, and from it onwards."""
        return replace(self, stop=at), replace(self, start=at)


def count_fits(pieces: Iterable[Piece]) -> int:
    """Count each estimator's replicates once, even where its targets lie in several pieces."""
    total = 0
    reached: dict[str, int] = {}  # for each estimator, the end of the replicates counted so far
    for piece in sorted(pieces, key=lambda each: each.start):
        for label in piece.labels:
            start = max(piece.start, reached.get(label, 0))
            total += max(piece.stop - start, 0)
            reached[label] = max(piece.stop, start)
    return total


@dataclass(frozen=True)
class Design:
    """The data-generating process of a scenario."""

    family: str
    parameters: tuple[float, ...]
    n: int
    scheme: str
    options: Mapping[str, Any]  # the scheme's or mechanism's factors that are not at their default
    key: str  # a digest of the design, which seeds the random streams
    block: int  # the number of replicates that are drawn together
    plan: Plan | None  # the censoring plan, if units are withdrawn only at failures
    code_digest: str  # a digest of the user's code in the family and scheme; "" for built-in ones
    own: Sequence[str] = ()  # which of "family", "scheme" and "mechanism" are the user's
    covariates: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # name → (kind, argument)
    effect: Effect = "time"
    mechanism: str = ""  # in place of a family and a scheme, whose names are then empty
    by: str = ""  # the covariate each of whose levels is a test of its own
    own_draws: Sequence[str] = ()  # the user's families that its formulas draw from

    @property
    def own_names(self) -> list[Name]:
        """The user's definitions that the design needs."""
        named = [(kind, getattr(self, kind)) for kind in self.own]
        return [*named, *(("family", name) for name in self.own_draws)]


@dataclass(frozen=True)
class Scenario:
    """One combination of factor levels, with its design and the true values of its targets."""

    id: str
    factors: Mapping[str, Any]  # the level of each factor
    design: Design
    swept: Mapping[str, Any]  # the factors that are options of estimators
    truth: Mapping[str, float]  # the true value of each target
    own_targets: Sequence[str] = ()  # the targets that the user's code or formulas define
    constants: Mapping[str, float] = field(default_factory=dict)  # the factors that formulas use

    def __str__(self) -> str:
        return ", ".join(f"{name}={level_text(value)}" for name, value in self.factors.items())


@dataclass(frozen=True)
class Candidate:
    """An estimator of the study: a method with its options, under a label."""

    method: str
    options: Mapping[str, Any]  # the options that the study sets, including `family` and `level`
    defaults: Mapping[str, Any]  # the default of each option that a factor may set
    contender: bool  # whether it may be named the winner
    region: bool  # whether it gives a confidence region rather than a point estimate
    uses_truth: bool  # whether it is given the true parameters
    summary: str  # the first line of the method's docstring
    code_digest: str  # a digest of the user's code in it; "" for a built-in
    own: Sequence[str] = ()  # which of "method" and "family" are the user's
    interval_keys: Sequence[str] = ()  # those of `INTERVAL_KEYS` that the method leaves to censim
    repeats: str | None = None  # an earlier label with the same estimates, and another interval
    gives: Sequence[str] | None = None  # its targets, where it is known not to have them all
    lacks: Sequence[str] = ()  # the formula targets that only the true family can give
    can: Sequence[str] = ()  # the abilities that the method declares
    # For a user's estimator that calls `fit`: the methods and the families that its code names.
    inner_methods: Sequence[str] = ()
    inner_families: Sequence[str] = ()
    wrapping_keys: Sequence[str] = ()  # those of `WRAPPING_KEYS` that the method leaves to censim
    own_rivals: Sequence[str] = ()  # the user's families among those that it may select from
    # the coefficients that each of the formula targets reads
    coefficients_read: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @property
    def own_names(self) -> list[Name]:
        """The user's definitions that the estimator needs."""
        named = [(x, self.method if x == "method" else self.options[x]) for x in self.own]
        return [*named, *(("family", name) for name in self.own_rivals)]

    @property
    def definition(self) -> dict[str, Any]:
        """The method and options on which the results depend, apart from the code.

        An option that equals a built-in default is left out, so spelling it out changes nothing.
        With user-defined code every option is kept, because an edit can change the defaults.
        """
        stable_defaults = {} if self.code_digest else self.defaults
        options = dict(self.options)
        if "adjust" in self.wrapping_keys and (formulas := options.get("adjust")):
            options["adjust"] = {name: parse(x, "").identity for name, x in formulas.items()}
        return {"method": self.method} | {
            name: _plain(value)
            for name, value in options.items()
            if name not in stable_defaults or _plain(value) != _plain(stable_defaults[name])
        }

    def settings(self, scenario: Scenario) -> dict[str, Any]:
        """Return the options in a scenario, which always include `family` and `level`."""
        swept = {name: value for name, value in scenario.swept.items() if name in self.defaults}
        common = {"family": scenario.design.family, "level": self.defaults["level"]}
        return common | swept | dict(self.options)

    def uses(self, scenario: Scenario) -> Iterator[Use]:
        """Yield the methods that the estimator runs in a scenario, with their assumed families."""
        design, settings = scenario.design, self.settings(scenario)
        own_kinds = self.own if "family" in self.options else design.own
        family = OWN if "family" in own_kinds else settings["family"]
        use = Use(
            method=OWN if "method" in self.own else self.method,
            family=family,
            is_true_family=settings["family"] == design.family,
            scheme=OWN if "scheme" in design.own else design.scheme,
            has_covariates=bool(design.covariates),
            options=settings,
            scheme_factors=tuple(design.options),
            targets=tuple(OWN if x in scenario.own_targets else x for x in self.targets(scenario)),
        )
        families = list(self.inner_families)
        if not design.mechanism:
            yield use
            for name in self.wrapping(scenario).families or ():
                rival = OWN if name.casefold() in self.own_rivals else name.casefold()
                yield use._replace(family=rival, is_true_family=rival == design.family)
            families.append(family)
        for method, name in product(self.inner_methods, families):
            is_true = use.is_true_family and name == family
            yield use._replace(
                method=method, family=name, is_true_family=is_true, options={}, targets=()
            )

    def starts_at_truth(self, scenario: Scenario) -> bool:
        """Tell whether the optimiser starts from the true parameters in this scenario."""
        return "start" in self.can and self.settings(scenario).get("start") == "truth"

    def contends_in(self, scenario: Scenario) -> bool:
        """Tell whether the estimator may win. It may not if a factor shows it the truth."""
        is_shown = {
            "start": self.starts_at_truth(scenario),
            "preprocess": self.wrapping(scenario).preprocess == "full_data",
        }
        return self.contender and not any(
            is_shown[x] for x in is_shown.keys() - self.options.keys()
        )

    def may_be_repeated_by(self, later: "Candidate") -> bool:
        """Tell whether the same estimates from a later label would make it no rival of this one."""
        is_users = "method" in (*self.own, *later.own)
        return is_users and (self.contender or not later.contender)

    def without_factor_options(self, factors: Collection[str]) -> Self:
        """Return a copy whose options these factors cannot set."""
        return replace(self, defaults={k: x for k, x in self.defaults.items() if k not in factors})

    def estimates_depend_on(self, factor: str) -> bool:
        """Tell whether the factor sets an option that can change the point estimates."""
        interval_only = {*self.interval_keys, "level"} - {"correction"}
        return factor in self.defaults and factor not in (*self.options, *interval_only)

    def interval_options(self, scenario: Scenario) -> IntervalOptions:
        """Return the options that decide the estimator's intervals in a scenario."""
        settings = self.settings(scenario)
        return IntervalOptions(
            **{x: settings[x] for x in (*self.interval_keys, "level") if x in settings}
        )

    def wrapping(self, scenario: Scenario) -> Wrapping:
        """Return the options that wrap the method in a scenario."""
        settings = self.settings(scenario)
        return Wrapping(**{x: settings[x] for x in self.wrapping_keys if x in settings})

    def targets(self, scenario: Scenario) -> tuple[str, ...]:
        """Return the targets on which the estimator is scored in a scenario.

        One that does not assume the true family is scored only on user-defined targets and on those
        that mean the same in every family. None is scored on a coefficient that it leaves out.
        """
        design, wrapping = scenario.design, self.wrapping(scenario)
        names = list(scenario.truth)
        if design.covariates:
            omitted = {
                COEFFICIENT + x for x in {*design.covariates} - {*wrapping.kept(design.covariates)}
            }
            names = [
                x for x in names if omitted.isdisjoint([x, *self.coefficients_read.get(x, ())])
            ]
        if self.gives is not None:
            return tuple(target for target in names if target in self.gives)
        is_nonparametric = "nonparametric" in self.can and not design.mechanism
        is_true_family = self.options.get("family", design.family) == design.family
        if is_true_family and not wrapping.families and not is_nonparametric:
            return (SET, BAND, *names) if self.region else tuple(names)
        own = {*scenario.own_targets} - {*self.lacks}
        shared = [x for x in names if is_shared_target(x) or x in own]
        if is_nonparametric and "method" not in self.own:  # A curve of steps has no hazard.
            shared = [x for x in shared if x in own or not x.startswith("hazard")]
        return (BAND, *shared) if self.region else tuple(shared)


@dataclass(frozen=True)
class Precision:
    """A stopping rule: add replicates until a measure's Monte Carlo error is small enough."""

    measure: Annotated[str, "such as mse, bias or coverage"]
    mcse: Positive  # the largest acceptable Monte Carlo standard error
    max_replicates: Replicates
    relative: bool = False  # whether `mcse` is relative to the value of the measure
    estimator: str | None = None  # None means every estimator
    target: str | None = None  # None means every target


@dataclass(frozen=True)
class Study:
    """A validated simulation study, with its factors expanded into scenarios."""

    name: str
    description: str
    source: str
    seed: int
    rng: str  # "numpy", or "r" to reproduce R's random numbers
    replicates: int
    precision: Precision | None
    factors: Mapping[str, str]  # name → "int", "float", "bool" or "str"
    estimators: Mapping[str, Candidate]
    baseline: str | None  # the estimator against which efficiencies are measured
    layout: Mapping[str, Any]  # the factors that arrange the report's tables and figures
    scenarios: tuple[Scenario, ...] = field(repr=False)
    hypothesis: Mapping[str, float] = field(default_factory=dict)  # target → null value
    # One of the user's targets can read another, so a study that has any needs them all.
    own_targets: Sequence[str] = ()
    target_digest: str = ""  # a digest of the code of `own_targets`
    imported: bool = False  # whether its replicates were computed elsewhere
    paired: bool = True  # whether its estimators are known to share their samples
    corrections: int = 0  # how many of `CORRECTIONS` the release that ran it had
    cautions: Sequence[str] = ()  # what a reader must know of its results
    # the families and targets that formulas define, as the section `define` has them
    defined: Mapping[str, Any] = field(default_factory=dict)
    time_limit: float | None = None  # the seconds that the user's code may take for one replicate

    @property
    def size_in_words(self) -> str:
        replicates = counted(self.replicates, "replicate") + (" or more" if self.precision else "")
        scenarios, estimators = len(self.scenarios), len(self.estimators)
        return f"{counted(scenarios, 'scenario')}, {replicates}, {counted(estimators, 'estimator')}"

    @property
    def own_names(self) -> list[Name]:
        """The user's definitions that the study needs."""
        parts: list[Candidate | Design] = [
            *self.estimators.values(),
            *(x.design for x in self.scenarios),
        ]
        names = {name for part in parts for name in part.own_names}
        return sorted(names | {("target", name) for name in self.own_targets})

    @property
    def code_names(self) -> list[Name]:
        """Those of `own_names` that are code. The study itself holds the formulas."""
        parts = {"family": "families", "target": "targets"}
        return [
            (kind, name)
            for kind, name in self.own_names
            if name not in self.defined.get(parts.get(kind, ""), ())
        ]

    def cells(self, scenario: Scenario) -> tuple[Cell, ...]:
        """Return every pair of estimator and target in a scenario."""
        return tuple(
            Cell(label, target)
            for label, candidate in self.estimators.items()
            for target in candidate.targets(scenario)
        )

    def code_digest(self, scenario: Scenario, cell: Cell) -> str:
        """Return a digest of the user's estimator and target code for a cell, or "" if none."""
        of_target = self.target_digest if cell.target in scenario.own_targets else ""
        return self.estimators[cell.estimator].code_digest + of_target

    def revision(self, scenario: Scenario, label: str) -> list[int]:
        """Return the indices of the corrections that affect an estimator in a scenario."""
        uses = list(self.estimators[label].uses(scenario))
        applied = CORRECTIONS[: self.corrections]
        return [index for index, each in enumerate(applied) if any(map(each.touches, uses))]

    def uncorrected(self) -> list[str]:
        """Describe the corrections of later releases that affect this study's results."""
        if self.imported or self.corrections >= len(CORRECTIONS):
            return []
        uses = [
            use
            for scenario in self.scenarios
            for candidate in self.estimators.values()
            for use in candidate.uses(scenario)
        ]
        return [x.why for x in CORRECTIONS[self.corrections :] if any(map(x.touches, uses))]

    def corrections_since(self, scenario: Scenario, label: str, identity: str) -> list[str]:
        """Describe the corrections that have made results of this identity out of date.

        The list is empty if the identity is current, or differs for any other reason.
        """
        revision = self.revision(scenario, label)
        for at, number in enumerate(revision):
            if replace(self, corrections=number).identity(scenario, label) == identity:
                return [CORRECTIONS[each].why for each in revision[at:]]
        return []

    def identity(self, scenario: Scenario, label: str) -> str:
        """Return a digest of all that determines an estimator's results in a scenario.

        Two sets of results can be pooled exactly when their identities are equal.
        """
        candidate = self.estimators[label]
        settings, defaults = candidate.settings(scenario), candidate.defaults
        swept = {x: settings.get(x) for x in scenario.swept if settings.get(x) != defaults.get(x)}
        code = candidate.code_digest, scenario.design.code_digest, *self.revision(scenario, label)
        return digest(self.seed, self.rng, scenario.id, candidate.definition, swept, code)[:16]

    def identities(self, scenario: Scenario, cells: Sequence[Cell]) -> dict[str, str]:
        """Return the identity of each estimator in `cells`, by label.

        If a cell has a user-defined target, the digest of the targets' code is under the label "".
        """
        labels = dict.fromkeys(cell.estimator for cell in cells)
        identities = {label: self.identity(scenario, label) for label in labels}
        if any(cell.target in scenario.own_targets for cell in cells):
            identities[""] = self.target_digest
        return identities

    @property
    def compares_intervals(self) -> bool:
        """Whether intervals are a subject of the study, not just Wald intervals by default."""
        points = [each for each in self.estimators.values() if not each.region]
        chooses_interval = any(
            "interval" in each.interval_keys and "interval" in (*each.options, *self.factors)
            for each in points
        )
        return (
            chooses_interval
            or bool(self.hypothesis)
            or self.imported
            or any("method" in x.own for x in points)
        )

    def checkpoints(self) -> list[int]:
        """Return the replicate counts at which a scenario may stop. They double up to the cap."""
        counts = [self.replicates]
        while self.precision and counts[-1] < self.precision.max_replicates:
            counts.append(min(2 * counts[-1], self.precision.max_replicates))
        return counts

    def to_json(self) -> dict[str, Any]:
        """Return the study as data that JSON can hold."""

        def plain(design: Design) -> dict[str, Any]:
            return vars(design) | {"plan": design.plan and vars(design.plan)}

        scenarios = [vars(each) | {"design": plain(each.design)} for each in self.scenarios]
        return asdict(replace(self, scenarios=())) | {"scenarios": scenarios}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """Rebuild a study from the output of `to_json`, in the current format."""

        def design(each: Mapping[str, Any]) -> Design:
            if plan := each["plan"]:
                plan = Plan(plan["n"], plan["failures"], tuple(map(tuple, plan["early"])))
            return Design(**{**each, "parameters": tuple(each["parameters"]), "plan": plan})

        nested = {
            "precision": stored["precision"] and Precision(**stored["precision"]),
            "estimators": {label: Candidate(**x) for label, x in stored["estimators"].items()},
            "scenarios": tuple(
                Scenario(**{**each, "design": design(each["design"])})
                for each in stored["scenarios"]
            ),
        }
        return cls(**{**stored, **nested})
