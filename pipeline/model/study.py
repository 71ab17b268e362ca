"""A validated study, as plain data. The manifest stores it, and workers receive it."""

import hashlib
import json
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from itertools import product
from typing import Annotated, Any, NamedTuple, Self

from estimators.basics.options import Positive, Within
from estimators.families.regression import Effect
from estimators.families.targets import COEFFICIENT, built_in
from estimators.intervals.inference import IntervalOptions
from estimators.samples.plans import Plan
from pipeline.model import limits
from pipeline.model.corrections import CORRECTIONS, OWN, Use
from pipeline.model.text import counted, level_text

Replicates = Annotated[int, Within(1, limits.REPLICATES, "[]")]
Name = tuple[str, str]  # of a registered definition: ("method", "my_estimator")

DEFAULT_LEVEL = 0.95
SET, BAND = "set", "band"  # the targets that only a region has
INTERVAL_KEYS = ("interval", "resamples", "correction")


def digest(*parts: object) -> str:
    """Names scenarios and seeds their streams, so stored runs depend on every detail of it."""
    text = json.dumps(_plain(parts), sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def is_shared_target(target: str) -> bool:
    """Whether the target means the same in every family."""
    return built_in(target) is not None or target.startswith(COEFFICIENT)


class Cell(NamedTuple):
    estimator: str
    target: str


@dataclass(frozen=True)
class Piece:
    """Some results of a scenario: these cells, for the replicates from `start` up to `stop`."""

    cells: tuple[Cell, ...]
    start: int
    stop: int

    @property
    def size(self) -> int:
        return self.stop - self.start

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(cell.estimator for cell in self.cells))

    @property
    def fits(self) -> int:
        return self.size * len(self.labels)

    @property
    def rows(self) -> int:
        return self.size * len(self.cells)

    def rows_shared_with(self, other: "Piece") -> int:
        replicates = min(self.stop, other.stop) - max(self.start, other.start)
        return replicates * len({*self.cells} & {*other.cells}) if replicates > 0 else 0

    def overlaps(self, other: "Piece") -> bool:
        return self.rows_shared_with(other) > 0

    def split(self, at: int) -> tuple[Self, Self]:
        return replace(self, stop=at), replace(self, start=at)


def fits_in(pieces: Iterable[Piece]) -> int:
    """Count each estimator's replicates once, even where its targets lie in several pieces."""
    total, reached = 0, dict[str, int]()
    for piece in sorted(pieces, key=lambda each: each.start):
        for label in piece.labels:
            start = max(piece.start, reached.get(label, 0))
            total, reached[label] = total + max(piece.stop - start, 0), max(piece.stop, start)
    return total


@dataclass(frozen=True)
class Design:
    """What generates a scenario's samples."""

    family: str
    parameters: tuple[float, ...]
    n: int
    scheme: str
    options: Mapping[str, Any]
    key: str  # seeds the streams
    block: int  # replicates drawn from one stream
    plan: Plan | None  # where units leave only at failures
    code_digest: str  # a digest of the user's code in the family and scheme; "" for built-in ones
    own: Sequence[str] = ()  # which of "family", "scheme" and "mechanism" are the user's
    covariates: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # (kind, argument)
    effect: Effect = "time"
    mechanism: str = ""  # in place of a family and a scheme, whose names are then empty

    @property
    def own_names(self) -> list[Name]:
        return [(kind, getattr(self, kind)) for kind in self.own]


@dataclass(frozen=True)
class Scenario:
    id: str
    factors: Mapping[str, Any]
    design: Design
    swept: Mapping[str, Any]  # the factors that are options of estimators
    truth: Mapping[str, float]  # by target
    own_targets: Sequence[str] = ()  # those of them that the user's code defines

    def __str__(self) -> str:
        return ", ".join(f"{name}={level_text(value)}" for name, value in self.factors.items())


@dataclass(frozen=True)
class Candidate:
    """An estimator of the study: a method with its options, under a label."""

    method: str
    options: Mapping[str, Any]  # those that the study sets, `family` and `level` included
    defaults: Mapping[str, Any]  # the method's own
    contender: bool
    region: bool
    uses_truth: bool
    summary: str  # the first line of the method's docstring
    code_digest: str  # a digest of the user's code in it; "" for a built-in
    own: Sequence[str] = ()  # which of "method" and "family" are the user's
    interval_keys: Sequence[str] = ()  # those of `INTERVAL_KEYS` that the method leaves to censim
    repeats: str | None = None  # an earlier label with the same estimates, and another interval
    gives: Sequence[str] | None = None  # its targets, where it is known not to have them all
    can: Sequence[str] = ()  # the abilities that the method declares
    # For a user's estimator that calls `fit`: the methods and the families that its code names.
    inner_methods: Sequence[str] = ()
    inner_families: Sequence[str] = ()

    @property
    def own_names(self) -> list[Name]:
        return [
            (kind, self.method if kind == "method" else self.options[kind]) for kind in self.own
        ]

    @property
    def definition(self) -> dict[str, Any]:
        """What its results depend on, but for its code.

        A built-in default that is spelt out changes nothing. A user's can change with any edit.
        """
        fixed = {} if self.code_digest else self.defaults
        return {"method": self.method} | {
            name: _plain(value)
            for name, value in self.options.items()
            if name not in fixed or _plain(value) != _plain(fixed[name])
        }

    def settings(self, scenario: Scenario) -> dict[str, Any]:
        """Its options in a scenario, of which `family` and `level` are always there."""
        swept = {name: value for name, value in scenario.swept.items() if name in self.defaults}
        common = {"family": scenario.design.family, "level": self.defaults["level"]}
        return common | swept | dict(self.options)

    def uses(self, scenario: Scenario) -> Iterator[Use]:
        """List the methods that it runs in a scenario, each with the family that it assumes."""
        design, settings = scenario.design, self.settings(scenario)
        owner = self.own if "family" in self.options else design.own
        family = OWN if "family" in owner else settings["family"]
        use = Use(
            method=OWN if "method" in self.own else self.method,
            family=family,
            is_true_family=settings["family"] == design.family,
            scheme=OWN if "scheme" in design.own else design.scheme,
            has_covariates=bool(design.covariates),
            options=settings,
            targets=tuple(OWN if x in scenario.own_targets else x for x in self.targets(scenario)),
        )
        if not design.mechanism:
            yield use
        families = [*self.inner_families, *([] if design.mechanism else [family])]
        for method, name in product(self.inner_methods, families):
            is_true = use.is_true_family and name == family
            yield use._replace(
                method=method, family=name, is_true_family=is_true, options={}, targets=()
            )

    def starts_at_truth(self, scenario: Scenario) -> bool:
        return "start" in self.can and self.settings(scenario).get("start") == "truth"

    def contends_in(self, scenario: Scenario) -> bool:
        """Whether it can be the winner. A factor that starts it at the truth rules that out."""
        return self.contender and ("start" in self.options or not self.starts_at_truth(scenario))

    def closed_to(self, factors: Collection[str]) -> Self:
        """These factors are then not its options."""
        return replace(self, defaults={k: x for k, x in self.defaults.items() if k not in factors})

    def estimates_depend_on(self, factor: str) -> bool:
        """Whether a swept option reaches it, and can change more than its intervals."""
        idle = {*self.interval_keys, "level"} - {"correction"}
        return factor in self.defaults and factor not in (*self.options, *idle)

    def interval_options(self, scenario: Scenario) -> IntervalOptions:
        settings = self.settings(scenario)
        return IntervalOptions(
            **{x: settings[x] for x in (*self.interval_keys, "level") if x in settings}
        )

    def targets(self, scenario: Scenario) -> tuple[str, ...]:
        if self.gives is not None:
            return tuple(target for target in scenario.truth if target in self.gives)
        if self.options.get("family", scenario.design.family) == scenario.design.family:
            return (SET, BAND, *scenario.truth) if self.region else tuple(scenario.truth)
        shared = tuple(
            x for x in scenario.truth if is_shared_target(x) or x in scenario.own_targets
        )
        return (BAND, *shared) if self.region else shared


@dataclass(frozen=True)
class Precision:
    measure: Annotated[str, "such as mse, bias or coverage"]
    mcse: Positive
    max_replicates: Replicates
    relative: bool = False
    estimator: str | None = None
    target: str | None = None


@dataclass(frozen=True)
class Study:
    name: str
    description: str
    source: str
    seed: int
    rng: str
    replicates: int
    precision: Precision | None
    factors: Mapping[str, str]  # name → "int", "float", "bool" or "str"
    estimators: Mapping[str, Candidate]
    baseline: str | None
    layout: Mapping[str, Any]
    scenarios: tuple[Scenario, ...] = field(repr=False)
    hypothesis: Mapping[str, float] = field(default_factory=dict)  # by target
    # One of the user's targets can read another, so a study that has any needs them all.
    own_targets: Sequence[str] = ()
    target_digest: str = ""
    imported: bool = False  # its replicates were computed elsewhere
    paired: bool = True  # whether its estimators are known to share their samples
    corrections: int = 0  # how many of `CORRECTIONS` the release that ran it had
    cautions: Sequence[str] = ()  # what a reader must know of its results

    @property
    def size_in_words(self) -> str:
        replicates = counted(self.replicates, "replicate") + (" or more" if self.precision else "")
        scenarios, estimators = len(self.scenarios), len(self.estimators)
        return f"{counted(scenarios, 'scenario')}, {replicates}, {counted(estimators, 'estimator')}"

    @property
    def own_names(self) -> list[Name]:
        """The user's definitions that it needs."""
        parts: list[Candidate | Design] = [
            *self.estimators.values(),
            *(x.design for x in self.scenarios),
        ]
        names = {name for part in parts for name in part.own_names}
        return sorted(names | {("target", name) for name in self.own_targets})

    def cells(self, scenario: Scenario) -> tuple[Cell, ...]:
        return tuple(
            Cell(label, target)
            for label, candidate in self.estimators.items()
            for target in candidate.targets(scenario)
        )

    def code_digest(self, scenario: Scenario, cell: Cell) -> str:
        """A digest of the user's code behind a cell; "" if there is none."""
        of_target = self.target_digest if cell.target in scenario.own_targets else ""
        return self.estimators[cell.estimator].code_digest + of_target

    def revision(self, scenario: Scenario, label: str) -> list[int]:
        """Number the corrections that have touched an estimator's results in a scenario."""
        uses = list(self.estimators[label].uses(scenario))
        return [
            at for at, x in enumerate(CORRECTIONS[: self.corrections]) if any(map(x.touches, uses))
        ]

    def uncorrected(self) -> list[str]:
        """Say what later releases have corrected in these results."""
        if self.imported or self.corrections >= len(CORRECTIONS):
            return []
        uses = [
            x for each in self.scenarios for one in self.estimators.values() for x in one.uses(each)
        ]
        return [x.why for x in CORRECTIONS[self.corrections :] if any(map(x.touches, uses))]

    def corrections_since(self, scenario: Scenario, label: str, identity: str) -> list[str]:
        """Say why results of this identity are outdated, if corrections alone have done that."""
        revision = self.revision(scenario, label)
        for at, number in enumerate(revision):
            if replace(self, corrections=number).identity(scenario, label) == identity:
                return [CORRECTIONS[each].why for each in revision[at:]]
        return []

    def identity(self, scenario: Scenario, label: str) -> str:
        """Results can be pooled exactly when this is equal."""
        candidate = self.estimators[label]
        settings, defaults = candidate.settings(scenario), candidate.defaults
        swept = {x: settings.get(x) for x in scenario.swept if settings.get(x) != defaults.get(x)}
        code = candidate.code_digest, scenario.design.code_digest, *self.revision(scenario, label)
        return digest(self.seed, self.rng, scenario.id, candidate.definition, swept, code)[:16]

    def identities(self, scenario: Scenario, cells: Sequence[Cell]) -> dict[str, str]:
        """Of each estimator, and under the empty label that of the user's targets."""
        found = {label: self.identity(scenario, label) for label in {x.estimator: x for x in cells}}
        has_own = any(cell.target in scenario.own_targets for cell in cells)
        return found | ({"": self.target_digest} if has_own else {})

    @property
    def compares_intervals(self) -> bool:
        """Whether it is about intervals, and does not just have Wald's beside its estimates."""
        points = [each for each in self.estimators.values() if not each.region]
        chosen = (
            x
            for x in points
            if "interval" in x.interval_keys and "interval" in (*x.options, *self.factors)
        )
        return (
            any(chosen)
            or bool(self.hypothesis)
            or self.imported
            or any("method" in x.own for x in points)
        )

    def checkpoints(self) -> list[int]:
        """The replicate counts at which a scenario may stop. They double up to the cap."""
        counts = [self.replicates]
        while self.precision and counts[-1] < self.precision.max_replicates:
            counts.append(min(2 * counts[-1], self.precision.max_replicates))
        return counts

    def to_json(self) -> dict[str, Any]:
        def plain(design: Design) -> dict[str, Any]:
            return vars(design) | {"plan": design.plan and vars(design.plan)}

        scenarios = [vars(each) | {"design": plain(each.design)} for each in self.scenarios]
        return asdict(replace(self, scenarios=())) | {"scenarios": scenarios}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """Read what `to_json` gave, in the current format."""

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
