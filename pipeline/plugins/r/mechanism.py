"""A mechanism in R, as a subclass of `Mechanism`."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from estimators.contract.mechanism import MECHANISMS, Mechanism
from estimators.contract.results import Failure
from pipeline.plugins.r.session import Sources, seeds
from pipeline.plugins.r.signatures import COMPUTED, arguments
from pipeline.plugins.r.values import from_r


class RMechanism(Mechanism):
    """The Python side of one call of `mechanism` in R. `register` makes a subclass for each."""

    sources: ClassVar[Sources]
    name: ClassVar[str]
    __signature__: ClassVar[inspect.Signature]

    def __init__(self, /, **factors: Any) -> None:
        # `draw` and `truth` get the same value of a factor, even if only one has a default for it.
        defaults = {k: x.default for k, x in self.__signature__.parameters.items()}
        self._factors = {k: x for k, x in (defaults | factors).items() if x is not COMPUTED}

    @classmethod
    def register(
        cls, sources: Sources, module: str, name: str, declared: Mapping[str, Any]
    ) -> None:
        factors = arguments(declared["draw"])
        for factor, each in arguments(declared["truth"]).items():
            if factor not in factors or factors[factor].default is each.empty:
                factors[factor] = each
        signature = inspect.Signature(list(factors.values()))
        members = {"sources": sources, "name": name, "__signature__": signature}
        made = type(name, (cls,), members | {"__module__": module, "__doc__": "A mechanism in R."})
        MECHANISMS.add(name, made, made)

    def _request(self, action: str) -> dict[str, Any]:
        return {"action": action, "name": self.name, "arguments": self._factors}

    def truth(self) -> Mapping[str, float]:
        (answer,) = self.sources.ask(1, lambda _: self._request("truth"))
        values: Mapping[str, float] = self.sources.value_of(answer)
        return values

    def draw(self, rng: np.random.Generator) -> Any:
        return self._draw_each(lambda _: rng, range(1))[0][0]

    def _draw_each(
        self, rng: Callable[[int], np.random.Generator], replicates: range
    ) -> list[tuple[Any, Sequence[str]]]:
        states = seeds(list(map(rng, replicates)))
        answers = self.sources.ask(
            len(replicates),
            lambda first: self._request("draw") | {"seeds": states.from_column(first)},
        )
        return [
            (_in_mechanism(content) if kind == "failure" else from_r(content), warnings)
            for kind, content, warnings in answers
        ]


def _in_mechanism(failure: Failure) -> Failure:
    return replace(failure, reason=f"in the mechanism: {failure.reason}")
