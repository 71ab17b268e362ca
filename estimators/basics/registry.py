"""The registry in which methods, families, schemes and the like are looked up by name."""

from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

from estimators.basics.errors import InputError, choose

Definition = TypeVar("Definition")

# These names have been built in since version 1.0, so no plug-in can have taken them.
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
    """Tell whether a function or class is defined by censim rather than by a user."""
    return str(getattr(code, "__module__", "")).partition(".")[0] in ("estimators", "pipeline")


class Registry(Generic[Definition]):
    """A table of definitions by name, in which letter case is ignored.

    A user's entry hides a built-in one, so that a plug-in keeps working when a later release takes
    its name. Only the names in `FIRST_NAMES` are refused to a user.
    """

    def __init__(
        self, what: str, find: Callable[[str], Definition | None] = lambda _: None
    ) -> None:
        """Create an empty registry. `what` is the word for an entry in messages, such as "family".

        `find` looks up built-in entries that are too many to list, such as SciPy's distributions.
        """
        self.what, self._find = what, find
        self._built_in: dict[str, Definition] = {}
        self.own: dict[str, Definition] = {}  # These are the user's entries.
        self.code: dict[str, object] = {}  # This is the function or class behind each of those.

    def add(self, name: str, entry: Definition, code: object) -> None:
        """Register `entry`. The function or class `code` decides whether it counts as built in."""
        name = name.casefold()
        if is_built_in(code):
            self._built_in[name] = entry
        elif name in FIRST_NAMES.get(self.what, ()):
            raise InputError(f"the {self.what} '{name}' is built in: give yours another name")
        else:
            self.own[name], self.code[name] = entry, code

    def built_in(self, name: str) -> Definition | None:
        """Return the built-in entry of this name, even if a user's hides it, or else None."""
        return self._built_in.get(name) or self._find(name)

    def resolve(self, name: object, key: str = "") -> str:
        """Return the registered spelling of `name`, or raise InputError.

        `key` tells the message where the name was written.
        """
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
