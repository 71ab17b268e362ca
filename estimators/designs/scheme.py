"""The base class of observation schemes, which say how a sample is censored or grouped."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, TypeVar, dataclass_transform, overload

import numpy as np

from estimators.basics.arrays import Array
from estimators.basics.registry import Registry
from estimators.contract.mechanism import registered
from estimators.designs.source import Source
from estimators.families import Distribution
from estimators.samples.batches import RightCensored, Samples
from estimators.samples.kinds import Kind, Traits, traits_allowed
from estimators.samples.plans import Plan

LARGEST_SAMPLE = 1_000_000  # The greatest number of units in one sample.


class Scheme(ABC):
    """The base class of observation schemes: how lifetimes are censored, truncated or grouped.

    Subclass it, declare the scheme's factors as annotated fields, define `observe`, and register it
    with `scheme`. A study names it in the factor "scheme". The other methods are optional.

    Attributes
    ----------
    data : str
        The kind of data that `observe` returns: "right_censored" (the default), "grouped",
        "left_censored", "late_entry", "interval", or "any" if they are truncated.
    takes_covariates : bool
        Whether the scheme can be used with covariates. It must then keep each unit in its column,
        or reorder units only by ``source.ordered``, `RightCensored.sorted` or
        `RightCensored.smallest`. The default is False.

    Examples
    --------
    >>> import numpy as np
    >>> import censim
    >>> @censim.scheme
    ... class Inspected(censim.Scheme):
    ...     data = "interval"
    ...     every: float = 1.0
    ...     def observe(self, source):
    ...         upper = np.ceil(source.lifetimes() / self.every) * self.every
    ...         return censim.observations(lower=upper - self.every, upper=upper)
    >>> Inspected(every=0.5).kinds(20)
    ('interval',)
    """

    data: ClassVar[Kind] = "right_censored"
    takes_covariates: ClassVar[bool] = False

    @abstractmethod
    def observe(self, source: Source) -> Samples:
        """Draw a batch of samples, and return what is observed of them.

        Parameters
        ----------
        source : Source
            The supplier of ``source.size`` samples of ``source.n`` units. Its `lifetimes()` and
            `uniforms()` return arrays of that shape, and `smallest(r)` the r smallest lifetimes of
            each row. Take any other random numbers from ``source.rng``. ``source.population`` is
            the distribution to draw from, which in a bootstrap is the fitted one. Take the
            constants of the design from ``source.planned``, which is always the true one.

        Returns
        -------
        RightCensored, Grouped or the result of `observations`
            A batch with one sample a row, of the kind that `data` declares.

        Examples
        --------
        >>> import numpy as np
        >>> from estimators.designs.right_censoring import Type2
        >>> from estimators.designs.source import NumpySource
        >>> from estimators.families import FAMILIES, Distribution
        >>> population = Distribution(FAMILIES["exponential"], (1.0,))
        >>> source = NumpySource(population, n=4, size=2, rng=np.random.default_rng(1))
        >>> Type2(r=3).observe(source).event
        array([[ True,  True,  True, False],
               [ True,  True,  True, False]])
        """

    def check(self, population: Distribution, n: int) -> None:  # noqa: B027
        """Refuse a design that cannot work, before the study runs. The default accepts all.

        Parameters
        ----------
        population : Distribution
            The true distribution. Index it with a target, as in ``population["q0.1"]``.
        n : int
            The sample size.

        Raises
        ------
        InputError
            If the design cannot work.

        Examples
        --------
        >>> import censim
        >>> from estimators.designs.right_censoring import Type2
        >>> from estimators.families import FAMILIES, Distribution
        >>> try:
        ...     Type2(r=30).check(Distribution(FAMILIES["exponential"], (1.0,)), n=20)
        ... except censim.InputError as error:
        ...     print(error)
        r: 30 is more than n: 20
        """

    def censoring_plan(self, n: int) -> Plan | None:
        """Return the plan of a test whose units leave only at failures, up to a fixed failure.

        Complete, Type II and progressive designs have such a plan, which allows exact intervals.

        Parameters
        ----------
        n : int
            The sample size.

        Returns
        -------
        Plan or None
            The plan, or None (the default) for any other design.

        Examples
        --------
        >>> from estimators.designs.right_censoring import Type2
        >>> Type2(p=0.25).censoring_plan(20).failures
        15
        """
        return None

    def kinds(self, n: int) -> tuple[Kind, ...]:
        """Return the kinds of data that the scheme yields, which decide the methods that apply.

        Parameters
        ----------
        n : int
            The sample size.

        Returns
        -------
        tuple of str
            "complete" or "type2" if `censoring_plan` says so, and otherwise `data`.

        Examples
        --------
        >>> from estimators.designs.right_censoring import Type2
        >>> Type2(r=15).kinds(20), Type2(r=15).kinds(15)
        (('type2',), ('complete',))
        """
        if (plan := self.censoring_plan(n)) is None or not plan.is_type2:
            return (self.data,)
        return ("complete" if plan.failures == plan.n else "type2",)

    def _traits(self) -> Traits:
        """Return the traits that the data can have, if they are fewer than `kinds` allow."""
        return traits_allowed(["any"])

    def censored_share(self, samples: Samples) -> Array:
        """Return the share of each sample that is censored.

        Parameters
        ----------
        samples : RightCensored, Grouped or the result of `observations`
            A batch that `observe` returned.

        Returns
        -------
        ndarray
            One share for each sample. By default it is NaN unless the batch is `RightCensored`.

        Examples
        --------
        >>> import censim
        >>> from estimators.designs.right_censoring import Type2
        >>> Type2(r=3).censored_share(censim.RightCensored.smallest([[8, 3, 20, 5]], 3))
        array([0.25])
        """
        if isinstance(samples, RightCensored):
            return np.asarray((samples.n - samples.failure_counts()) / samples.n)
        return np.full(len(samples), np.nan)

    @classmethod
    def from_written(cls, levels: Mapping[str, Any]) -> dict[str, Any]:
        """Expand any shorthand in the levels of a scenario. The default changes nothing.

        Parameters
        ----------
        levels : mapping
            The level of each factor, as the study has it.

        Returns
        -------
        dict
            The levels, spelt out.

        Examples
        --------
        >>> from estimators.designs.progressive import Progressive
        >>> Progressive.from_written({"removals": "(0*2, 3)"})
        {'n': 6, 'removals': [0, 0, 3]}
        """
        return dict(levels)

    def as_written(self) -> dict[str, Any]:
        """Return the levels that tables should show in the scheme's shorthand.

        Returns
        -------
        dict
            The shorthand for each factor that has one. The default is empty.

        Examples
        --------
        >>> from estimators.designs.progressive import Progressive
        >>> Progressive(removals=[0, 0, 3]).as_written()
        {'removals': '(0*2, 3)'}
        """
        return {}

    def locate(self, population: Distribution) -> Distribution | None:
        """Solve for the population's location, if the scheme's factors determine it.

        The grouped scheme does so when it is given the share of losses above a fixed limit.

        Parameters
        ----------
        population : Distribution
            The distribution whose location parameter is to be solved for.

        Returns
        -------
        Distribution or None
            The distribution at that location, or None (the default) to leave it as it is.

        Examples
        --------
        >>> from estimators.designs.right_censoring import Type2
        >>> from estimators.families import FAMILIES, Distribution
        >>> print(Type2(r=15).locate(Distribution(FAMILIES["exponential"], (1.0,))))
        None
        """
        return None

    def footprint(self, n: int) -> int:
        """Return how many numbers the fit of one sample works on, which sets the block size.

        Parameters
        ----------
        n : int
            The sample size.

        Returns
        -------
        int
            The count, which is `n` by default.

        Examples
        --------
        >>> from estimators.designs.right_censoring import Type2
        >>> Type2(r=15).footprint(20)
        20
        """
        return n


SCHEMES: Registry[type[Scheme]] = Registry("scheme")

Definition = TypeVar("Definition", bound=type[Scheme])


@overload
def scheme(definition: Definition, /) -> Definition: ...
@overload
def scheme(*, name: str) -> Callable[[Definition], Definition]: ...
@dataclass_transform(frozen_default=True, kw_only_default=True)
def scheme(definition: Any = None, /, *, name: str | None = None) -> Any:
    """Register a subclass of `Scheme`, so that a study can name it.

    Use it as ``@scheme`` or as ``@scheme(name=...)``.

    Parameters
    ----------
    definition : type
        The subclass. Its annotated fields are its factors.
    name : str, optional
        Its name in a study. The default is the name of the class in lower case.

    Returns
    -------
    type
        The class, made a frozen dataclass with keyword-only fields. Without `definition`, the
        result is a decorator.

    Raises
    ------
    InputError
        If the class is not a subclass of `Scheme`, or the name is reserved.

    Examples
    --------
    >>> import numpy as np
    >>> import censim
    >>> @censim.scheme(name="fixed_end")
    ... class FixedEnd(censim.Scheme):
    ...     end: float
    ...     def observe(self, source):
    ...         time = source.lifetimes()
    ...         return censim.RightCensored.sorted(np.minimum(time, self.end), time <= self.end)
    >>> FixedEnd(end=100.0)
    FixedEnd(end=100.0)
    """
    return registered(SCHEMES, Scheme, definition, name)
