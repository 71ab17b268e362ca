"""The random draws that a formula for units can make, such as uniform(0, 12).

Each is made by inversion, from one uniform for each unit.
"""

from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from estimators.basics.arrays import Array, Real
from estimators.basics.errors import suggest
from estimators.families import FAMILIES, Distribution, Family
from estimators.formulas.formula import FUNCTIONS, Formula, Step


class _Simple(NamedTuple):
    """A draw whose arguments need no names."""

    arguments: tuple[str, ...]
    quantile: Callable[..., Real]  # It takes the uniforms, and then the arguments.
    is_valid: Callable[..., Real]


_SIMPLE = {
    "uniform": _Simple(("a", "b"), lambda u, a, b: a + (b - a) * u, lambda a, b: a <= b),
    "normal": _Simple(
        ("mean", "sd"), lambda u, mean, sd: mean + sd * ndtri(u), lambda _, sd: sd >= 0
    ),
    "bernoulli": _Simple(
        ("p",), lambda u, p: np.where(u < p, 1.0, 0.0), lambda p: (p >= 0) & (p <= 1)
    ),
    "exponential": _Simple(("rate",), lambda u, rate: -np.log1p(-u) / rate, lambda rate: rate >= 0),
}


def _is_simple(step: Step) -> bool:
    """Tell whether a call is a simple draw. With other names, it is the family of that name."""
    simple = _SIMPLE.get(step.word)
    return (
        simple is not None
        and sorted(step.keywords) == sorted(simple.arguments[step.unnamed :])
        and step.count == len(simple.arguments)
    )


def draws_in(formula: Formula, others: Collection[str] = ()) -> Iterator[Step]:
    """Yield the calls that are draws, which are all but those of the `others`."""
    return (step for step in formula.of_kind("call") if step.word not in others)


def families_drawn(formula: Formula, others: Collection[str] = ()) -> set[str]:
    """Return the names of the families that a formula draws from."""
    return {step.word for step in draws_in(formula, others) if not _is_simple(step)}


def check_draws(formula: Formula, others: Collection[str] = ()) -> None:
    """Refuse a call that is neither a well-formed draw nor one of the `others`."""
    named = [step.word for step in formula.of_kind("call") if step.word in FAMILIES]
    formula.check_calls([*others, *_SIMPLE, *named, *FAMILIES])
    for step in draws_in(formula, others):
        if _is_simple(step):
            continue
        if step.word in _SIMPLE and (step.unnamed or step.word not in FAMILIES or not step.count):
            written = f"{step.word}({', '.join(_SIMPLE[step.word].arguments)})"
            raise formula.error(step, f"this draw is written {written}")
        family = FAMILIES[step.word]
        forms = [form.casefold() for form in family.forms]
        for name in (name for name in step.keywords if name not in forms):
            raise formula.error(
                step, f"{step.word} has no parameter {name}. {suggest(name, forms)}"
            )
        roles = {family.role(family.forms[forms.index(name)]) for name in step.keywords}
        is_whole = _parameters(family, dict.fromkeys(step.keywords, 1.0)) is not None
        if step.unnamed or len(roles) < step.count or not is_whole:
            example = ", ".join(f"{name}=..." for name in _usual_forms(family))
            hint = " Without names, it is the function" if step.word in FUNCTIONS else ""
            raise formula.error(step, f"name each parameter once: {step.word}({example}).{hint}")


def _usual_forms(family: Family) -> Collection[str]:
    """Return the parameters as a study usually gives them: the Weibull's shape and scale, say."""
    return family.defaults if len(family.defaults) == len(family.ranges) else family.ranges


def _parameters(family: Family, named: dict[str, Real]) -> tuple[Real, ...] | None:
    """Return a family's parameters from a draw's arguments and the defaults, if those suffice."""
    given = {form: named[form.casefold()] for form in family.forms if form.casefold() in named}
    roles = set(map(family.role, given))
    defaults = {name: x for name, x in family.defaults.items() if family.role(name) not in roles}
    return family.canonical(defaults | given)


def draw(step: Step, unnamed: list[Real], named: dict[str, Real], uniforms: Array) -> Real:
    """Return a draw for each uniform. It is NaN where the arguments are out of range."""
    if _is_simple(step):
        simple = _SIMPLE[step.word]
        arguments = [*unnamed, *(named[name] for name in simple.arguments[len(unnamed) :])]
        values, is_valid = simple.quantile(uniforms, *arguments), simple.is_valid(*arguments)
    else:
        family = FAMILIES[step.word]
        parameters = _parameters(family, named) or ()
        values = Distribution(family, parameters).quantile(uniforms)
        is_valid = family.allows(parameters)
    return values if np.all(is_valid) else np.where(is_valid, values, np.nan)
