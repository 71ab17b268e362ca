"""The wrapping options of a point estimator, and the order in which they act.

The data are preprocessed, lose the covariates that are not wanted, and are parted by level. Each
part is fitted in every family, and one is chosen. Estimates are adjusted within a level, and a
user's targets at the very end.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any

from estimators.basics.errors import InputError, choose
from estimators.basics.options import Within
from estimators.contract.evaluate import evaluate
from estimators.contract.mechanism import NoFamily, unspecified
from estimators.contract.method import Method, check_fixed
from estimators.contract.results import Estimate
from estimators.families import FAMILIES, Family
from estimators.families.regression import Effect, without_covariates
from estimators.families.targets import TARGETS
from estimators.samples.kinds import Kind, Traits, kinds_allowing
from estimators.wrapping.adjustment import Adjustments, adjusting_parameters, adjusting_targets
from estimators.wrapping.job import Fitter, Job
from estimators.wrapping.levels import by_level, with_covariates
from estimators.wrapping.preprocess import Preprocess, preprocessed, traits_after
from estimators.wrapping.selection import Select, selecting
from estimators.wrapping.shapes import reshaping, within_support


@dataclass(frozen=True)
class Wrapping:
    """The options as they are written."""

    preprocess: Preprocess = "none"
    fraction: Annotated[float, Within(0, 1, "[]")] = 0.5
    covariates: tuple[str, ...] | str | None = None
    by: str | None = None
    families: tuple[str, ...] | None = None
    select: Select = "aic"
    adjust: Mapping[str, str | float] | None = None

    def kept(self, covariates: Collection[str]) -> list[str]:
        """Return those of the data's covariates that the model has."""
        given = [self.covariates] if isinstance(self.covariates, str) else self.covariates
        if given is not None:
            given = [_covariate(name, covariates, "covariates") for name in given]
        by = self.by and _covariate(self.by, covariates, "by")
        return [x for x in covariates if x != by and (given is None or x in given)]


def _covariate(name: str, covariates: Collection[str], key: str) -> str:
    if not covariates:
        raise InputError(f"{key}: '{name}' is no covariate, since the data have none")
    return choose(name, covariates, f"{key}: the covariate")


def check_companions(given: Mapping[str, Any], swept: Collection[str] = ()) -> None:
    """Refuse an option that has no effect without another, unless a factor in `swept` sets that."""
    preprocess = given.get("preprocess", "substitute" if "preprocess" in swept else "none")
    if "fraction" in given and preprocess != "substitute":
        raise InputError("fraction needs preprocess: substitute")
    if "select" in given and not given.get("families") and "families" not in swept:
        raise InputError("select needs families, such as families: [weibull, lognormal]")


@dataclass(frozen=True)
class Procedure:
    """A method with all its options, resolved for data with given covariates."""

    method: Method
    options: Mapping[str, Any]
    family: Family  # The targets are those of this model. With `rivals`, only the shared ones.
    wrapping: Wrapping = field(default_factory=Wrapping)
    by: str = ""
    rivals: Sequence[Family] = ()  # The models to select from.
    adjustments: Adjustments | None = None

    @classmethod
    def of(
        cls,
        method: Method,
        options: Mapping[str, Any],
        wrapping: Wrapping,
        *,
        family: Family,
        covariates: Sequence[str] = (),
        effect: Effect = "time",
        constants: Mapping[str, float] | None = None,
        targets: Collection[str] = (),
    ) -> "Procedure":
        """Check the options against each other, and against the family and the covariates.

        `constants` are the names that `adjust` may use, and `targets` those of a mechanism.
        """
        if isinstance(family, NoFamily) and (wrapping.preprocess != "none" or wrapping.families):
            raise InputError("preprocess and families need lifetimes, and not a mechanism's data")
        kept = wrapping.kept(covariates)
        names = dict.fromkeys(FAMILIES.resolve(x, "families") for x in wrapping.families or ())
        if wrapping.families is not None and len(names) < 2:
            raise InputError("families: name at least two to choose from. For one, use family")
        if names and (method.can("nonparametric") or method.only_regresses):
            raise InputError(f"families: {method.name} fits no family, so it cannot choose one")
        rivals = [method.assumed(FAMILIES[name], kept, effect) for name in names]
        if rivals:
            family = unspecified(positive=all(each.positive for each in rivals))
        model = method.assumed(family, kept, effect)
        options = dict(options)
        if method.can("fixed") and options.get("fixed"):
            for each in rivals or [model]:
                options["fixed"] = check_fixed(options["fixed"], each, "fixed")
        adjustments = None
        if wrapping.adjust:
            adjustments = Adjustments.read(wrapping.adjust, model, constants or {}, targets)
            parameters = without_covariates(model).forms
            is_curve = method.can("nonparametric") or method.only_regresses
            for name in (x for x in adjustments.formulas if x in parameters and is_curve):
                raise InputError(f"adjust: {method.name} does not estimate {name}")
        by = _covariate(wrapping.by, covariates, "by") if wrapping.by else ""
        return cls(method, options, model, wrapping, by, rivals, adjustments)

    @property
    def models(self) -> Sequence[Family]:
        """The families that the method is asked to fit."""
        return self.rivals or [self.family]

    @property
    def fixed(self) -> dict[str, float]:
        """The parameters that are held at known values."""
        return dict(self.options.get("fixed") or {}) if self.method.can("fixed") else {}

    @property
    def is_plain(self) -> bool:
        """Whether the method sees the lifetimes as they are, and has the last word."""
        return self.wrapping.preprocess == "none" and not (
            self.by or self.rivals or self.adjustments
        )

    @property
    def changes_data(self) -> bool:
        return self.wrapping.preprocess != "none" or bool(self.by)

    @property
    def has_population(self) -> bool:
        """Whether it fits one distribution, from which a parametric bootstrap can draw."""
        return not self.by and all(without_covariates(x).parameters for x in self.models)

    def kinds_seen(self, traits: Traits) -> tuple[Kind, ...]:
        """Return the kinds of data that the method sees, if the data have these traits."""
        traits = traits_after(self.wrapping.preprocess, traits)
        # A part of a Type II sample is not one.
        return kinds_allowing(traits | {"right"} if "stopped" in traits and self.by else traits)

    def seen(self, job: Job) -> Job:
        """Return the job on the data that are left to estimate from."""
        job = preprocessed(job, self.wrapping.preprocess, self.wrapping.fraction)
        return self.with_own_covariates(job)

    def with_own_covariates(self, job: Job) -> Job:
        """Return the job without the covariates that the procedure leaves out."""
        return with_covariates(job, [*getattr(self.family, "covariates", ()), self.by])

    def fit(self, job: Job, *, is_recounted: bool = False) -> Estimate:
        """Fit a batch. `is_recounted` says that it is a resample of cases."""
        fitter = (
            self._for_changed_data if self.changes_data or is_recounted else self._for_plain_data
        )
        return fitter(self.seen(job))

    @cached_property
    def _for_plain_data(self) -> Fitter:
        return self._adjusting_own_targets(self._of_one_level(self._evaluate))

    @cached_property
    def _for_changed_data(self) -> Fitter:
        fitter: Fitter = self._evaluate
        if self.wrapping.preprocess != "none" and not self.method.can("nonparametric"):
            fitter = within_support(fitter)
        fitter = reshaping(self._of_one_level(fitter), self.method)
        if self.by:
            fitter = by_level(fitter, self.by, estimates_each_target=self._estimates_each_target)
        return self._adjusting_own_targets(fitter)

    @property
    def _estimates_each_target(self) -> bool:
        return self.method.estimates_each_target

    def _evaluate(self, job: Job) -> Estimate:
        found: Estimate = evaluate(
            self.method,
            job.samples,
            job.family,
            self.options,
            rng=job.rng,
            truth=job.truth,
            targets=job.targets,
            warn=job.warn,
        )
        return found

    def _of_one_level(self, fitter: Fitter) -> Fitter:
        """Add the selection of a family, and the adjustment of its estimates."""
        each_target = self._estimates_each_target
        if self.rivals:
            fitter = selecting(
                fitter,
                self.rivals,
                self.wrapping.select,
                n_fixed=len(self.fixed),
                estimates_each_target=each_target,
            )
        if own := self._adjustments_of(lambda name: name in self.family.forms):
            fitter = adjusting_parameters(fitter, own, estimates_each_target=each_target)
        if own := self._adjustments_of(
            lambda x: x not in self.family.forms and not self._is_own(x)
        ):
            fitter = adjusting_targets(fitter, own, estimates_each_target=each_target)
        return fitter

    def _adjusting_own_targets(self, fitter: Fitter) -> Fitter:
        if own := self._adjustments_of(self._is_own):
            return adjusting_targets(fitter, own, estimates_each_target=self._estimates_each_target)
        return fitter

    def _is_own(self, target: str) -> bool:
        """Tell whether a target is a user's, which can compare the levels of `by`."""
        return target in TARGETS.own and target not in self.family.forms

    def _adjustments_of(self, is_wanted: Callable[[str], bool]) -> Adjustments | None:
        return self.adjustments and self.adjustments.of(is_wanted)

    def in_family(self, rival: Family) -> "Procedure":
        """Return the procedure that fits one of the rivals, without selection."""
        return replace(self, family=rival, rivals=(), adjustments=None)
