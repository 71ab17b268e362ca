"""Named definitions: methods, families and schemes are all looked up the same way."""

from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

from estimators.basics.errors import InputError, choose

Definition = TypeVar("Definition")

# What was built in from version 1.0 on, so that no plug-in has these names.
FIRST_NAMES = {
    kind: frozenset(names.split())
    for kind, names in {
        "family": "normal logistic sev lev lognormal loglogistic weibull pareto",
        "scheme": "complete type1 type2 random_uniform random_exponential grouped",
        "method": "mle mle_oracle graphical gls ls_adjusted ls_naive lindley posterior_mean "
        "min_chisq least_squares cvm moments percentile_matching kolmogorov ellipse "
        "likelihood_ratio",
    }.items()
}


def is_built_in(code: object) -> bool:
    return str(getattr(code, "__module__", "")).partition(".")[0] in ("estimators", "pipeline")


class Registry(Generic[Definition]):
    """Entries by name, in any letter case.

    A user's entry hides a built-in one, so that a plug-in keeps working when a later release takes
    its name. Only the `FIRST_NAMES` cannot be taken.
    """

    def __init__(
        self, what: str, find: Callable[[str], Definition | None] = lambda _: None
    ) -> None:
        """`find` gives the built-in entries that are too many to list."""
        self.what, self._find = what, find
        self._built_in: dict[str, Definition] = {}
        self.own: dict[str, Definition] = {}
        self.code: dict[str, object] = {}  # the function or class behind each of the user's own

    def add(self, name: str, entry: Definition, code: object) -> None:
        name = name.casefold()
        if is_built_in(code):
            self._built_in[name] = entry
        elif name in FIRST_NAMES.get(self.what, ()):
            raise InputError(f"the {self.what} '{name}' is built in: give yours another name")
        else:
            self.own[name], self.code[name] = entry, code

    def built_in(self, name: str) -> Definition | None:
        return self._built_in.get(name) or self._find(name)

    def resolve(self, name: object, key: str = "") -> str:
        """Return the registered spelling of `name`. `key` says where it was written."""
        if (folded := str(name).strip().casefold()) in self:
            return folded
        return choose(name, self, f"{key}: the {self.what}" if key else f"the {self.what}")

    def __getitem__(self, name: str) -> Definition:
        return self.own.get(name) or self.built_in(name) or self[self.resolve(name)]

    def __contains__(self, name: object) -> bool:
        folded = str(name).casefold()
        return folded in self.own or self.built_in(folded) is not None

    def __iter__(self) -> Iterator[str]:
        return iter(self._built_in | self.own)
