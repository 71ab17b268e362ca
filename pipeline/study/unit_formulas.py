"""This module puts a scenario's numbers into the formulas of its covariates and its scheme.

A stored design then stands alone: `uniform(0, c)` becomes `uniform(0, 31.4)`.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from estimators.basics.errors import InputError
from estimators.designs.covariates import FORMULA, covariate_formulas
from estimators.designs.custom import Custom, without_trivial_ends
from estimators.designs.draws import families_drawn
from estimators.designs.experiment import Experiment
from estimators.designs.solving import solved
from estimators.designs.units import LIFETIME, NOT_DRAWS, OF_THE_SAMPLE
from estimators.families import Distribution
from estimators.formulas.formula import Formula
from estimators.formulas.parser import parse, substituted
from pipeline.model.study import Scenario, digest

_SMALL_SAMPLE = 840  # Every number up to 8 divides it, so that so many levels get equal shares.


@dataclass
class UnitFormulas:
    """The formulas of one experiment as they were written, with the values that they can use."""

    written: Experiment
    population: Distribution
    constants: Mapping[str, float]

    @cached_property
    def _custom(self) -> Custom | None:
        return self.written.scheme if isinstance(self.written.scheme, Custom) else None

    @cached_property
    def _values(self) -> dict[str, float]:
        """The constants, the true parameters in every form, and the scheme's own numbers."""
        truth, own = self.population, vars(self._custom) if self._custom else {}
        values = {**self.constants, **{x.casefold(): truth[x] for x in truth.family.forms}}
        sizes = {test.n for test in self.written.tests}
        values.pop("n", None)  # Under `by` it is the size of a test, if they all have the same.
        values |= {"n": sizes.pop()} if len(sizes) == 1 else {}
        values |= {name: x for name, x in own.items() if isinstance(x, float)}
        return {name: x for name, x in values.items() if name not in self.written.covariates}

    @cached_property
    def _of_covariates(self) -> dict[str, Formula]:
        formulas = covariate_formulas(self.written.covariates)
        for formula in formulas.values():
            formula.check_names(
                [*self.written.covariates, *self._values], "a covariate or a factor"
            )
        return {name: substituted(each, self._values) for name, each in formulas.items()}

    @cached_property
    def _of_scheme(self) -> dict[str, Formula]:
        """The formulas of `custom`, in which only the constant to be solved for is left open."""
        if (custom := self._custom) is None:
            return {}
        names = {name for formula in custom.formulas.values() for name in formula.names}
        if LIFETIME in names and LIFETIME in self.written.covariates:
            raise InputError(
                "covariates.x: in the formulas of a scheme, x is the lifetime. Rename it"
            )
        for name in names & custom.formulas.keys() & self.written.covariates.keys():
            raise InputError(f"covariates.{name}: the scheme has a factor of that name. Rename it")
        if "n" in names - self._values.keys() - self.written.covariates.keys():
            raise InputError("the tests of `by` differ in size, so a formula cannot use n")
        if (unknown := self._unknown) is None:
            if custom.p is not None and "p" not in names:
                raise InputError(
                    "p needs solve, with the name of a constant: end: uniform(0, c), solve: c"
                )
        elif custom.p is None:
            raise InputError(f"solve: {unknown} needs p, the censored share")
        elif unknown in (*self._values, *self.written.covariates, *custom.formulas, LIFETIME):
            raise InputError(f"solve: {unknown} has a value already. Solve for a new name")
        elif unknown not in names:
            raise InputError(f"solve: {unknown} is in none of the scheme's formulas")
        custom.check_formulas([*self.written.covariates, *self._values, *filter(None, [unknown])])
        return {name: substituted(each, self._values) for name, each in custom.formulas.items()}

    @property
    def _unknown(self) -> str | None:
        return (
            self._custom.solve.strip().casefold() if self._custom and self._custom.solve else None
        )

    @property
    def families(self) -> list[str]:
        """The families that the formulas draw from."""
        formulas = [*self._of_covariates.values(), *self._of_scheme.values()]
        return sorted({name for each in formulas for name in families_drawn(each, NOT_DRAWS)})

    @property
    def covariates_in_key(self) -> dict[str, Any]:
        """The covariates for the design's key, in which a formula is its parsed form."""
        formulas = {name: (FORMULA, x.identity) for name, x in self._of_covariates.items()}
        # Formulas draw in the order in which they are written, and a digest sorts a mapping.
        return {**self.written.covariates, **formulas} | ({"": list(formulas)} if formulas else {})

    def options_in_key(self, options: Mapping[str, Any]) -> Mapping[str, Any]:
        """Return a scheme's options for the design's key, which holds no computed number."""
        if self._custom is None:
            return options
        goal = {"p": self._custom.p, "solve": self._unknown} if self._unknown else {}
        return {name: formula.identity for name, formula in self._of_scheme.items()} | goal

    def options_of(self, experiment: Experiment, options: Mapping[str, Any]) -> Mapping[str, Any]:
        """Return the options from which a worker builds the experiment's scheme."""
        if not isinstance(experiment.scheme, Custom):
            return options
        return {name: formula.text for name, formula in experiment.scheme.formulas.items()}

    def experiment(self, solutions: dict[str, float]) -> Experiment:
        """Return the experiment with every value in place. `solutions` caches those solved for."""
        if self._custom is None or (unknown := self._unknown) is None:
            return self._given({})
        steps = (step.word for each in self._of_scheme.values() for step in each.of_kind("call"))
        # Where units are observed one by one, the share is the same in a small sample.
        is_one_by_one = not self.written.by and {*steps}.isdisjoint(OF_THE_SAMPLE)
        n = _SMALL_SAMPLE if is_one_by_one else self.written.n
        key = digest(
            self.population.family.name,
            self.population.parameters,
            {name: x for name, x in self.constants.items() if name != "n"},
            self.options_in_key({}),
            self.covariates_in_key,
            [self.written.effect, self.written.by],
            n,
        )
        if key not in solutions:
            assert self._custom.p is not None
            solutions[key] = solved(
                lambda value: replace(self._given({unknown: value}), n=n, width=n),
                self.population,
                unknown,
                self._custom.p,
            )
        return self._given({unknown: solutions[key]})

    def _given(self, solution: Mapping[str, float]) -> Experiment:
        covariates = {name: (FORMULA, x.text) for name, x in self._of_covariates.items()}
        experiment = replace(self.written, covariates={**self.written.covariates, **covariates})
        if self._custom is None:
            return experiment
        texts: Any = {name: substituted(x, solution).text for name, x in self._of_scheme.items()}
        return replace(experiment, scheme=without_trivial_ends(Custom(**texts), self.population))


def informative_censoring(scenarios: Sequence[Scenario]) -> Iterator[str]:
    """Yield a caution for each factor of `custom` that depends on the unit's own lifetime."""
    designs = (x.design for x in scenarios if x.design.scheme == "custom")
    formulas = {
        item for each in designs if "scheme" not in each.own for item in each.options.items()
    }
    for name in sorted({name for name, text in formulas if LIFETIME in parse(text).names}):
        what = "truncation" if name in ("entry", "ceiling") else "censoring"
        yield (
            f"The formula for {name} uses x, the unit's own lifetime, so the {what} is "
            "informative. An estimator that takes it to be independent can be biased at any n."
        )
