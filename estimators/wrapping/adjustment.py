"""The option `adjust`: replace estimates by formulas of the estimates, of n and of r.

Every formula reads the estimates as they were before any was adjusted. Standard errors follow by
the delta method, with n and r taken as fixed.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from estimators.basics.arrays import Array, Real
from estimators.basics.errors import InputError
from estimators.contract.mechanism import NoFamily
from estimators.contract.results import Estimate, Failure
from estimators.families import Family
from estimators.families.readings import Ask, Query, Reading, derived
from estimators.families.targets import EXAMPLES, TARGETS, parse
from estimators.formulas import parser
from estimators.formulas.formula import Formula
from estimators.samples.batches import Objects, Samples
from estimators.wrapping.job import Fitter, Job, Member

COUNTS = ("n", "r")  # The units, and the failures among them, in the sample that was fitted.
_OUT_OF_RANGE = Failure("no_estimate", "an adjusted parameter is not a number within its range")


@dataclass(frozen=True)
class Adjustments:
    """The formulas of `adjust` by target, with the values of the other names that they use."""

    formulas: Mapping[str, Formula]
    constants: Mapping[str, float]

    @classmethod
    def read(
        cls,
        written: Mapping[str, str | float],
        family: Family,
        constants: Mapping[str, float],
        targets: Collection[str] = (),
    ) -> "Adjustments":
        """Validate the formulas. `targets` are those of a mechanism, which has no family."""
        formulas = {}
        for name, text in written.items():
            formula = parser.parse(text, f"adjust.{name}")
            formula.check_calls()
            named = [word for word in formula.names if parse(word)]
            known = [*map(str.casefold, (*family.forms, *targets)), *constants, *COUNTS, *TARGETS]
            formula.check_names([*known, *named, *EXAMPLES], "an estimate, n, r or a factor")
            formulas[family.target_name(name)] = formula
        roles = [family.role(name) for name in formulas]
        if len(set(roles)) < len(written):
            raise InputError(f"adjust: {', '.join(written)} set one estimate twice")
        spellings = {name.casefold(): name for name in targets}
        for name in formulas.keys() - set(targets) if isinstance(family, NoFamily) else ():
            raise InputError(f"adjust: {name} is none of the targets, {', '.join(targets)}")
        return cls(formulas, {k: x for k, x in constants.items() if k not in spellings})

    def of(self, is_wanted: Callable[[str], bool]) -> "Adjustments | None":
        """Keep the formulas of some targets. Return None if that leaves none."""
        kept = {name: formula for name, formula in self.formulas.items() if is_wanted(name)}
        return replace(self, formulas=kept) if kept else None

    def values(self, job: Job, estimate: Estimate, ask: Ask) -> dict[str, Real]:
        """Return the adjusted estimates, given a way to ask for the unadjusted ones."""
        spellings = {x.casefold(): x for x in (*estimate.values, *job.family.forms)}
        given = {**self.constants, **job.samples.shared(COUNTS, partial(_counts, job.samples))}

        def value_of(word: str) -> Real:
            if word in given and (word in COUNTS or word not in spellings):
                return given[word]
            return ask(Query(spellings.get(word) or job.family.target_name(word)))

        return {
            name: formula.value({word: value_of(word) for word in formula.names})
            + np.zeros(len(job.samples))
            for name, formula in self.formulas.items()
        }


def _counts(samples: Samples) -> dict[str, Array]:
    """Return n and r. A failure is any unit that is not right-censored. A mechanism has neither."""
    if isinstance(samples, Objects):
        return {}
    seen = samples.intervals()
    return {"n": seen.count.sum(axis=1), "r": (seen.count * (seen.upper < np.inf)).sum(axis=1)}


def adjusting_targets(
    fitter: Fitter, adjustments: Adjustments, *, estimates_each_target: bool
) -> Fitter:
    """Adjust targets that are not parameters. No other estimate changes with them."""

    def fit(job: Job) -> Estimate:
        member = Member(fitter, job, estimates_each_target)
        estimate = member.estimate
        found = derived(
            lambda ask: list(adjustments.values(job, estimate, ask).values()), member.read
        )
        if found is None:
            return _without_values(estimate, adjustments, job)
        names = list(adjustments.formulas)
        se = {k: x for k, x in estimate.se.items() if k not in names}
        return replace(
            estimate,
            values={**estimate.values, **dict(zip(names, found.value, strict=True))},
            se=se if found.se is None else se | dict(zip(names, found.se, strict=True)),
        )

    return fit


def adjusting_parameters(
    fitter: Fitter, adjustments: Adjustments, *, estimates_each_target: bool
) -> Fitter:
    """Adjust parameters, and keep the family's other ones. Every other target follows from them."""

    def fit(job: Job) -> Estimate:
        family = job.family
        member = Member(fitter, replace(job, targets=family.forms), estimates_each_target)
        estimate = member.estimate
        adjusted_roles = set(map(family.role, adjustments.formulas))
        is_whole = estimate.parameters_in(family) is not None
        given = family.parameters if is_whole else [x for x in estimate.values if x in family.forms]
        kept = [name for name in given if family.role(name) not in adjusted_roles]
        names = list(family.parameters) if is_whole else [*kept, *adjustments.formulas]

        def parameters(ask: Ask) -> Array:
            values = {x: ask(Query(x)) for x in kept} | adjustments.values(job, estimate, ask)
            return np.array(family.canonical(values) if is_whole else list(values.values()))

        if (found := derived(parameters, member.read)) is None:
            return _without_values(estimate, adjustments, job)
        values = dict(zip(names, found.value, strict=True))
        is_valid = np.all([family.range_of(k).holds(x) for k, x in values.items()], axis=0)
        adjusted = replace(
            estimate,
            values=values,
            se=_standard_errors(member, found, names, partial(adjustments.values, job, estimate)),
            root=_root(found, names, family),
            failures={**estimate.failures, _OUT_OF_RANGE: ~is_valid & ~estimate.is_at_limit},
            reader=None,
        )
        if (path := estimate.path_to_limit) is None or not is_whole:
            return adjusted
        return adjusted.with_limits(family, parameters(lambda x: family.target(x.name, *path)))

    return fit


def _root(found: Reading, names: list[str], family: Family) -> Array | None:
    """Return the root of the covariance of the adjusted parameters, if that is known."""
    if found.moves is None or found.is_alone or not set(names) <= set(family.parameters):
        return None
    root = np.zeros((len(family.parameters), *found.moves.T.shape[:2]))
    root[[family.parameters.index(name) for name in names]] = found.moves.swapaxes(1, 2)
    return root


def _standard_errors(
    member: Member, found: Reading, names: list[str], adjusted: Callable[[Ask], Mapping[str, Real]]
) -> dict[str, Real]:
    """Return the standard errors that need no covariance: of what is adjusted, and what is not."""
    estimate, family = member.estimate, member.job.family
    if _root(found, names, family) is not None:
        return {}
    targets = list(adjusted(lambda _: np.nan))
    roles = set(map(family.role, targets))
    errors = {
        k: x for k, x in estimate.se.items() if k in family.forms and family.role(k) not in roles
    }
    for name in targets:
        own = derived(lambda ask, name=name: adjusted(ask)[name], member.read)  # type: ignore[misc]
        if own and own.se is not None:
            errors[name] = own.se
    return errors


def _without_values(estimate: Estimate, adjustments: Adjustments, job: Job) -> Estimate:
    """Fail the batch, since the method does not give an estimate that the formulas read."""
    reason = f"adjust: the formula of {', '.join(adjustments.formulas)} needs what is not estimated"
    every = np.ones(len(job.samples), dtype=bool)
    return Estimate({}, failures={**estimate.failures, Failure("error", reason): every})
