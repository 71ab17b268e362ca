"""The scheme `custom`, whose entry, censoring and visits are formulas.

Units are selected (`selection`), censored and coarsened (`steps`, `visits`). The scheme reads from
its formulas which kind of data that gives, and returns the simplest batch that holds them.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from estimators.basics.arrays import Array, Real
from estimators.basics.errors import InputError
from estimators.basics.options import Share
from estimators.designs.draws import check_draws, draws_in
from estimators.designs.right_censoring import Complete, Type2
from estimators.designs.scheme import Scheme, scheme
from estimators.designs.selection import LEAST_KEPT, KeepsTooFew, selected
from estimators.designs.source import Source
from estimators.designs.steps import recorded, right_censored
from estimators.designs.units import LIFETIME, NOT_DRAWS, OF_THE_SAMPLE, Units, is_whole
from estimators.designs.visits import visit_count, visit_gap, visits_around
from estimators.families import Distribution
from estimators.formulas.formula import Formula, Step
from estimators.formulas.parser import parse
from estimators.samples.batches import Grouped, Samples
from estimators.samples.kinds import Kind, Trait, Traits
from estimators.samples.plans import Plan

Written: TypeAlias = float | str | None  # A number or a formula.

FORMULAS = ("entry", "ceiling", "end", "floor", "visit_gap", "visit_count")
_WINDOW, _VISITS = {"entry", "ceiling"}, {"visit_gap", "visit_count"}
_TRAITS: dict[str, tuple[Trait, ...]] = {
    "entry": ("entry",),
    "ceiling": ("ceiling",),
    "end": ("stopped", "right"),
    "floor": ("left",),
    "visit_gap": ("left", "interval", "right"),
    "visit_count": (),
}
_MOST_CLASSES = 1000  # With more common visits, each unit has an interval of its own.
_EARLIEST = 1e-300  # A positive lifetime that is censored at 0 or before is censored here.


@scheme
class Custom(Scheme):
    """Units are seen between `entry` and `ceiling`, and censored under `floor` and above `end`.

    With `visit_gap`, a failure is known only to lie between two visits.
    """

    data = "any"
    takes_covariates = True

    end: Written = None
    floor: Written = None
    entry: Written = None
    ceiling: Written = None
    visit_gap: Written = None
    visit_count: Written = None
    # The constant that `solve` names is set so that the expected censored share is p.
    p: Share | None = None
    solve: str | None = None

    @cached_property
    def formulas(self) -> Mapping[str, Formula]:
        written = {name: getattr(self, name) for name in FORMULAS}
        return {name: parse(x, f"factors.{name}") for name, x in written.items() if x is not None}

    def check_formulas(self, names: Collection[str]) -> None:
        """Refuse formulas that cannot be evaluated. `names` are covariates and constants."""
        if "visit_count" in self.formulas and "visit_gap" not in self.formulas:
            raise InputError("factors.visit_count needs a visit_gap")
        others = [name for name in self.formulas if name != "visit_gap"]
        for name, formula in self.formulas.items():
            check_draws(formula, NOT_DRAWS)
            formula.check_names([LIFETIME, *names, *others], "x, a covariate or a factor")
            for step in formula.of_kind("call"):
                if step.word in NOT_DRAWS and (step.count, step.unnamed) != (1, 1):
                    raise formula.error(step, f"{step.word} takes one value")
            for inner, step in self._steps_behind(name):
                if step.kind == "name" and step.word == name:
                    raise inner.error(step, f"{name} would be defined by itself")
                if step.kind == "call" and step.word in OF_THE_SAMPLE and name in _WINDOW:
                    raise inner.error(
                        step, f"{name} decides the sample, so it cannot depend on that"
                    )

    def _steps_behind(self, *names: str) -> Iterator[tuple[Formula, Step]]:
        """Yield the steps of these formulas, and of those that they use, each with its formula."""
        pending, found = list(names), set[str]()
        while pending:
            if (name := pending.pop()) in self.formulas and name not in found:
                found.add(name)
                yield from ((self.formulas[name], step) for step in self.formulas[name].steps)
                pending += self.formulas[name].names

    def _is_fixed(self, *names: str) -> bool:
        """Tell whether these formulas have one value, which is known before any unit is drawn."""
        return not any(
            (step.kind == "call" and step.word != "quantile")
            or (step.kind == "name" and step.word not in self.formulas)
            for _, step in self._steps_behind(*names)
        )

    @cached_property
    def _named_scheme(self) -> Scheme | None:
        """The scheme with a plan that the formulas amount to, if there is one."""
        if not self.formulas:
            return Complete()
        if list(self.formulas) != ["end"]:
            return None
        *argument, last = self.formulas["end"].steps
        if last.word != "order" or any(step.kind in ("name", "call") for step in argument):
            return None
        r = replace(self.formulas["end"], steps=tuple(argument)).value({})
        return Type2(r=round(r)) if is_whole(r) and r > 0.5 else None

    @cached_property
    def _has_common_visits(self) -> bool:
        """Whether every unit is seen in the same few classes, so that counts can be drawn."""
        count = self.formulas.get("visit_count")
        if count is None or "ceiling" in self.formulas or not self._is_fixed(*FORMULAS):
            return False
        is_number = not count.names and not any(count.of_kind("call"))
        return is_number and bool(count.value({}) <= _MOST_CLASSES)

    def censoring_plan(self, n: int) -> Plan | None:
        return self._named_scheme.censoring_plan(n) if self._named_scheme else None

    def kinds(self, n: int) -> tuple[Kind, ...]:
        if self._named_scheme:
            return self._named_scheme.kinds(n)
        if list(self.formulas) == ["end"]:
            return ("right_censored",)
        each_unit: Kind = "any" if self.formulas.keys() & _WINDOW else "interval"
        return ("grouped", each_unit) if self._has_common_visits else (each_unit,)

    def _traits(self) -> Traits:
        return frozenset(trait for name in self.formulas for trait in _TRAITS[name])

    def censored_share(self, samples: Samples) -> Array:
        """Return the share not seen exactly, or with visits the share never seen to have failed."""
        if not self.formulas.keys() - {"end"}:
            return super().censored_share(samples)
        seen = samples.intervals()
        has_visits = "visit_gap" in self.formulas
        return seen.share(seen.upper == np.inf if has_visits else seen.lower < seen.upper)

    def observe(self, source: Source) -> Samples:
        if self._named_scheme:
            return self._named_scheme.observe(source)
        # A trial's even points serve only units that are drawn one by one, and are left unsorted.
        if self._has_common_visits and not source.covariates and not source.is_trial:
            return self._counted(source)
        units = self._units(source)
        if source.record is not None:  # These are the units that are left after any rejection.
            window = {"entry": units.get("entry", -np.inf), "ceiling": units.get("ceiling", np.inf)}
            source.record.append(recorded(units.x, **window, covariates=units.covariates))
        if list(self.formulas) == ["end"]:
            return right_censored(units.x, self._end(units), units.covariates)
        return self._recorded(units)

    def _units(self, source: Source) -> Units:
        """Draw the units of each sample. Only a window that varies needs any to be rejected."""
        if not self.formulas.keys() & _WINDOW:
            is_sorted_later = list(self.formulas) == ["end"] and not source.is_trial
            x = source.smallest(source.n) if is_sorted_later else source.lifetimes()
            return Units(self.formulas, source, x, source.covariates)
        if source.covariates or not self._is_fixed(*_WINDOW):
            return selected(self.formulas, source)
        units = Units(self.formulas, source, np.empty((0, 0)), {})
        units.x = source.population.within(*self._fixed_window(units), source.uniforms())
        return units

    def _fixed_window(self, units: Units) -> tuple[float, float]:
        entry, ceiling = units.get("entry", -np.inf), units.get("ceiling", np.inf)
        sf = np.exp(units.source.population.log_sf(np.array([entry, ceiling])))
        if units.source.is_trial and not (share := max(sf[0] - sf[1], 0)) >= LEAST_KEPT:
            raise KeepsTooFew(share)
        return entry, ceiling

    def _end(self, units: Units) -> Real:
        """Return each unit's end. One that ends before it enters is censored on entry."""
        end, entry = units.get("end", np.inf), units.get("entry", -np.inf)
        if units.source.is_trial and "entry" in self.formulas and np.all(end <= entry):
            raise InputError("end: it lies before every unit's entry, so nothing would be seen")
        if units.source.is_trial and np.all(end < units.get("floor", -np.inf)):
            raise InputError("end: it lies below every unit's floor. Are the two swapped?")
        if units.source.population.family.positive:
            entry = np.maximum(entry, _EARLIEST)
        return np.maximum(end, entry)

    def _recorded(self, units: Units) -> Samples:
        entry, end, visits = units.get("entry", -np.inf), self._end(units), None
        if gap := self.formulas.get("visit_gap"):
            start = np.where(entry > -np.inf, entry, 0)
            visits = visits_around(units, start, end, is_regular=not any(draws_in(gap, NOT_DRAWS)))
        return recorded(
            units.x,
            entry=entry,
            ceiling=units.get("ceiling", np.inf),
            end=end,
            floor=units.get("floor"),
            visits=visits,
            covariates=units.covariates,
        )

    def _counted(self, source: Source) -> Grouped:
        """Draw the counts between visits that all units share."""
        units = Units(self.formulas, source, np.empty((0, 0)), {})
        entry = self._fixed_window(units)[0]
        steps = np.arange(1, visit_count(units) + 1) * visit_gap(units)
        floor, end = units.get("floor", -np.inf), self._end(units)
        times = np.r_[np.maximum(steps + (entry if entry > -np.inf else 0), floor), floor, end]
        times = np.minimum(times, end)
        low, high = source.population.family.widest_support
        bounds = np.unique([entry, *times[(times > max(entry, low)) & (times < high)], np.inf])
        return Grouped(
            bounds, source.rng.multinomial(source.n, source.population.shares(bounds), source.size)
        )


def without_trivial_ends(custom: Custom, population: Distribution) -> Custom:
    """Drop each threshold that no lifetime can meet, such as `entry: 0` for a positive family."""
    low, high = population.family.widest_support
    used = {name for formula in custom.formulas.values() for name in formula.names}
    trivial = []
    for name, formula in custom.formulas.items():
        if name not in used | _VISITS and not formula.names and not any(formula.of_kind("call")):
            value = formula.value({})
            if value >= high if name in ("end", "ceiling") else value <= min(low, 0):
                trivial.append(name)
    return replace(custom, **dict.fromkeys(trivial))
