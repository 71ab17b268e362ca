"""The registry in which methods, families, schemes and the like are looked up by name."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Generic, TypeVar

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
# While one study is read or computed, its own entries stand here, by the kind of registry.
_IN_USE: ContextVar[Mapping[str, dict[str, Any]] | None] = ContextVar("in_use", default=None)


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
        self._own: dict[str, Definition] = {}
        self.code: dict[str, object] = {}  # This has the function or class behind each of those.

    @property
    def own(self) -> Mapping[str, Definition]:
        """The user's entries: those of the study in hand, or else all that are registered."""
        return (_IN_USE.get() or {}).get(self.what, self._own)

    @contextmanager
    def using(self, own: Mapping[str, Definition]) -> Iterator[None]:
        """Make these the user's entries within the context, in this thread alone.

        A process can serve several studies, and none may see what another one defines.
        """
        token = _IN_USE.set({**(_IN_USE.get() or {}), self.what: dict(own)})
        try:
            yield
        finally:
            _IN_USE.reset(token)

    def add(self, name: str, entry: Definition, code: object) -> None:
        """Register `entry`. The function or class `code` decides whether it counts as built in."""
        name = name.casefold()
        if is_built_in(code):
            self._built_in[name] = entry
        else:
            self.add_own(name, entry, code)

    def add_own(self, name: str, entry: Definition, code: object) -> None:
        """Register a user's entry, under a name in lower case."""
        self.check_name(name)
        self._own[name], self.code[name] = entry, code
        if (in_use := (_IN_USE.get() or {}).get(self.what)) is not None:
            in_use[name] = entry  # A user's code can register something while it is running.

    def check_name(self, name: str) -> None:
        """Refuse a name that a user's entry cannot have."""
        if name in FIRST_NAMES.get(self.what, ()):
            raise InputError(f"the {self.what} '{name}' is built in: give yours another name")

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
        return iter({**self._built_in, **self.own})
