"""The base class of families, and `Distribution`, a family with values for its parameters.

F is the distribution function, S = 1 − F the survival function, and f the density.
"""

from abc import ABC
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np

from estimators.basics.arrays import Array, Real
from estimators.basics.errors import InputError, suggest
from estimators.basics.registry import is_built_in
from estimators.families.cure import can_stop_short, is_unreached, log_cured_share
from estimators.families.inversion import inverted
from estimators.families.laws import ExactLaw
from estimators.families.moments import moment
from estimators.families.quadrature import COARSE, LEVELS
from estimators.families.ranges import NAMED, POSITIVE, Range
from estimators.families.targets import EXAMPLES, LOG, PLAIN, TARGETS, Link, Named, parse

Parameters = tuple[Real, ...]


class Family(ABC):
    """The base class of parametric families, with one to six parameters.

    Set `parameters`, define `pdf` or `log_pdf`, define `cdf` or `log_sf`, and register the class
    with `family`. Each function takes x and then the parameters in order, as arrays that broadcast.
    The logarithms keep more digits far out in a tail. That is enough to simulate the family, and to
    fit it by every method that optimises. The other methods have defaults. F may stop short of 1,
    and that share of the units then never fails. For a location-scale family, subclass `Standard`
    instead.

    Attributes
    ----------
    name : str
        The name under which the family is registered.
    parameters : dict or tuple
        The range of each parameter by name: "positive", "real", "unit" or (low, high). A tuple of
        names means that all are positive.
    support : tuple
        The ends of the support, (0, inf) by default. An end can be the name of a parameter.
    defaults : dict
        The values of the parameters that a study can leave out.
    stands_for : dict
        Other forms of the parameters, each with the parameter that it replaces, such as {"scale":
        "rate"}. A form is the reciprocal, unless `form` and `canonical` say otherwise.
    location : str or None
        The parameter that a scheme may solve for, to give a stated share of censored values.

    Examples
    --------
    >>> import numpy as np
    >>> import censim
    >>> @censim.family
    ... class Rayleigh(censim.Family):
    ...     parameters = {"scale": "positive"}
    ...     def log_pdf(self, x, scale):
    ...         return np.log(x / scale**2) - (x / scale) ** 2 / 2
    ...     def log_sf(self, x, scale):
    ...         return -((x / scale) ** 2) / 2
    >>> fit = censim.fit([1, 2, 3, 6], "rayleigh")
    >>> print(round(fit["scale"], 3), round(fit["median"], 3))
    2.5 2.944
    """

    name: str
    parameters: Any
    support: tuple[Any, Any] = (0, np.inf)

    location: str | None = None
    defaults: ClassVar[Mapping[str, float]] = {}
    stands_for: ClassVar[Mapping[str, str]] = {}

    # The remaining attributes are aids for the solver, which the built-in families give.
    exact_law: ExactLaw | None = None  # The formulas with their derivatives in closed form.
    # This maps the data's standard deviation and the solver's coordinates to the parameters. The
    # data have been rescaled to lie around 1, or around 0 for a family on the whole line.
    from_coordinates: Callable[..., Parameters] | None = None
    # The range of the solver's last coordinate. Beyond it lies a limit of the family.
    coordinate_range = Range(-np.inf, np.inf)
    is_smooth = False  # If the likelihood is known to have no kinks, none are looked for.
    has_one_peak = False  # Whether the likelihood has one peak, unless there are few failures.
    # What the family becomes as a parameter falls (−1) or rises (1) to the end of its range.
    limit_names: Mapping[tuple[str, int], str] = MappingProxyType({})

    def pdf(self, x: Any, *parameters: Any, **_: Any) -> Real:
        """Return the density. Define this or `log_pdf`.

        Parameters
        ----------
        x : float or ndarray
            Points within the support.
        *parameters : float or ndarray
            The parameters, in the order of `parameters`.

        Returns
        -------
        float or ndarray
            f(x).

        Examples
        --------
        >>> from estimators.families import FAMILIES
        >>> print(FAMILIES["exponential"].pdf(1.0, 2.0).round(4))
        0.2707
        """
        return np.exp(self.log_pdf(x, *parameters))

    def log_pdf(self, x: Any, *parameters: Any, **_: Any) -> Real:
        """Return the logarithm of the density. Define this or `pdf`.

        Parameters
        ----------
        x : float or ndarray
            Points within the support.
        *parameters : float or ndarray
            The parameters, in the order of `parameters`.

        Returns
        -------
        float or ndarray
            ln f(x).

        Examples
        --------
        >>> from estimators.families import FAMILIES
        >>> print(FAMILIES["exponential"].log_pdf(1.0, 2.0).round(4))
        -1.3069
        """
        return np.log(self.pdf(x, *parameters))

    def cdf(self, x: Any, *parameters: Any, **_: Any) -> Real:
        """Return the distribution function. Define this or `log_sf`.

        Parameters
        ----------
        x : float or ndarray
            Points within the support.
        *parameters : float or ndarray
            The parameters, in the order of `parameters`.

        Returns
        -------
        float or ndarray
            F(x).

        Examples
        --------
        >>> from estimators.families import FAMILIES
        >>> print(FAMILIES["exponential"].cdf(1.0, 2.0).round(4))
        0.8647
        """
        return -np.expm1(self.log_sf(x, *parameters))

    def log_sf(self, x: Any, *parameters: Any, **_: Any) -> Real:
        """Return the logarithm of the survival function. Define this or `cdf`.

        Parameters
        ----------
        x : float or ndarray
            Points within the support.
        *parameters : float or ndarray
            The parameters, in the order of `parameters`.

        Returns
        -------
        float or ndarray
            ln(1 − F(x)).

        Examples
        --------
        >>> from estimators.families import FAMILIES
        >>> print(FAMILIES["exponential"].log_sf(1.0, 2.0))
        -2.0
        """
        return np.log1p(-np.minimum(self.cdf(x, *parameters), 1))

    def log_cdf(self, x: Any, *parameters: Any, **_: Any) -> Real:
        """Return the logarithm of the distribution function.

        Parameters
        ----------
        x : float or ndarray
            Points within the support.
        *parameters : float or ndarray
            The parameters, in the order of `parameters`.

        Returns
        -------
        float or ndarray
            ln F(x).

        Examples
        --------
        >>> from estimators.families import FAMILIES
        >>> print(FAMILIES["exponential"].log_cdf(1.0, 2.0).round(4))
        -0.1454
        """
        return np.log(self.cdf(x, *parameters))

    def quantile(self, p: Any, *parameters: Any, **_: Any) -> Real:
        """Return the quantile function. The default inverts F numerically.

        Parameters
        ----------
        p : float or ndarray
            Probabilities, above 0 and below 1.
        *parameters : float or ndarray
            The parameters, in the order of `parameters`.

        Returns
        -------
        float or ndarray
            The x at which F(x) = p.

        Examples
        --------
        >>> from estimators.families import FAMILIES
        >>> print(FAMILIES["exponential"].quantile(0.5, 2.0).round(4))
        0.3466
        """
        return inverted(self, p, parameters)

    def mean(self, *parameters: Any, **_: Any) -> Real:
        """Return the mean. The default integrates the quantile function.

        Parameters
        ----------
        *parameters : float or ndarray
            The parameters, in the order of `parameters`.

        Returns
        -------
        float or ndarray
            The mean. It is infinite where a tail is too heavy, and NaN where the integral cannot be
            settled.

        Examples
        --------
        >>> from estimators.families import FAMILIES
        >>> print(FAMILIES["exponential"].mean(2.0))
        0.5
        """
        return moment(self, parameters, self.quantiles(parameters))

    def standard_deviation(self, *parameters: Any, **_: Any) -> Real:
        """Return the standard deviation. The default integrates the quantile function.

        Parameters
        ----------
        *parameters : float or ndarray
            The parameters, in the order of `parameters`.

        Returns
        -------
        float or ndarray
            The standard deviation, which can be infinite or NaN as the mean can.

        Examples
        --------
        >>> from estimators.families import FAMILIES
        >>> print(FAMILIES["exponential"].standard_deviation(2.0).round(4))
        0.5
        """
        values = self.quantiles(parameters)
        # Deviations are scaled by a central spread, so that their squares do not overflow.
        width = values[..., 3 * values.shape[-1] // 5] - values[..., 2 * values.shape[-1] // 5]
        mean = moment(self, parameters, values)
        centre = np.where(np.isfinite(mean), mean, values[..., values.shape[-1] // 2])
        return width * np.sqrt(moment(self, parameters, values, order=2, centre=centre, unit=width))

    def quantiles(self, parameters: Parameters, below: Real = 1.0) -> Real:
        """Return the quantiles that serve as nodes when an expectation is integrated.

        Parameters
        ----------
        parameters : tuple of float or ndarray
            The parameters, in the family's order.
        below : float or ndarray, default 1.0
            The nodes cover this lowest share of the distribution.

        Returns
        -------
        ndarray
            The nodes in rising order, along a new last axis.

        Examples
        --------
        >>> from estimators.families import FAMILIES
        >>> print(FAMILIES["exponential"].quantiles((1.0,), below=0.5).max().round(4))
        0.6931
        """
        may_have_kinks = self.defines("quantile") and not self.is_built_in
        levels = np.asarray(below)[..., None] * (LEVELS if may_have_kinks else COARSE)
        return self._far_quantile(levels, *(np.asarray(x)[..., None] for x in parameters))

    def _far_quantile(self, p: Real, *parameters: Real) -> Real:
        """Return quantiles for the quadrature. Override it if `quantile` fails far in a tail."""
        return self.quantile(p, *parameters)

    def at_hazard(self, hazard: Array, parameters: Parameters) -> Array | None:
        """Invert the cumulative hazard −ln S, if the family can do so in closed form.

        Such a form reaches further into the upper tail than `quantile` does.

        Parameters
        ----------
        hazard : ndarray
            Values of the cumulative hazard.
        parameters : tuple of float or ndarray
            The parameters, in the family's order.

        Returns
        -------
        ndarray or None
            The x at which −ln S(x) has these values, or None (the default) without a closed form.

        Examples
        --------
        >>> import numpy as np
        >>> from estimators.families import FAMILIES
        >>> FAMILIES["weibull"].at_hazard(np.array([1.0, 100.0]), (0.0, 0.5)).round(3)
        array([ 1., 10.])
        """
        return None

    def starting_guess(self, typical: Array) -> Parameters | None:
        """Return rough parameters from which a fit can start. Few families need this.

        Parameters
        ----------
        typical : ndarray
            A typical value of each sample.

        Returns
        -------
        tuple or None
            The parameters in order, or None (the default) to leave the start to the solver.

        Examples
        --------
        >>> import numpy as np
        >>> import censim
        >>> class Rayleigh(censim.Family):
        ...     parameters = ("scale",)
        ...     def starting_guess(self, typical):
        ...         return (typical,)
        >>> Rayleigh().starting_guess(np.array([3.0, 40.0]))
        (array([ 3., 40.]),)
        """
        return None

    @property
    def is_built_in(self) -> bool:
        """Whether the family is one of censim's own."""
        return is_built_in(type(self))

    @cached_property
    def always_fails(self) -> bool:
        """Whether F rises to 1 in every member, so that none has a share that never fails."""
        return self.is_built_in or not can_stop_short(self)

    def defines(self, function: str) -> bool:
        """Tell whether the family overrides one of the methods of `Family`.

        Parameters
        ----------
        function : str
            The name of the method.

        Returns
        -------
        bool
            False if the family uses the default.

        Examples
        --------
        >>> from estimators.families import FAMILIES
        >>> FAMILIES["weibull"].defines("quantile")
        True
        """
        return getattr(type(self), function) is not getattr(Family, function)

    @cached_property
    def ranges(self) -> dict[str, Range]:
        """The open interval in which each parameter lies, by name and in order."""
        given = self.parameters
        written = given if isinstance(given, Mapping) else dict.fromkeys(given, "positive")
        return {
            name: NAMED[each] if isinstance(each, str) else Range(*map(float, each))
            for name, each in written.items()
        }

    @cached_property
    def positive(self) -> bool:
        """Whether the distribution lies on the positive numbers, so that fits work on ln x."""
        low = self.support[0]
        return bool((self.ranges[low].low if isinstance(low, str) else low) >= 0)

    @cached_property
    def widest_support(self) -> Range:
        """An interval that holds the support at all values of the parameters."""
        low, high = (
            self.ranges[end][side] if isinstance(end, str) else float(end)
            for side, end in enumerate(self.support)
        )
        return Range(low if self.positive or low < 0 else -np.inf, high)

    @cached_property
    def has_moving_support(self) -> bool:
        """Whether an end of the support is a parameter."""
        return any(isinstance(end, str) for end in self.support)

    def support_at(self, parameters: Parameters) -> Range:
        """Return the support at given values of the parameters.

        Parameters
        ----------
        parameters : tuple of float or ndarray
            The parameters, in the family's order.

        Returns
        -------
        Range
            The named tuple (low, high).

        Examples
        --------
        >>> from estimators.families import FAMILIES
        >>> FAMILIES["weibull3"].support_at((2.0, 1.0, 5.0))
        Range(low=5.0, high=inf)
        """
        values = dict(zip(self.ranges, parameters, strict=True))
        return Range(*map(values.get, self.support, self.widest_support))

    def allows(self, parameters: Parameters) -> Real:
        """Tell whether every parameter lies within its range.

        Parameters
        ----------
        parameters : tuple of float or ndarray
            The parameters, in the family's order.

        Returns
        -------
        bool or ndarray of bool
            The answer for each set of parameters.

        Examples
        --------
        >>> import numpy as np
        >>> from estimators.families import FAMILIES
        >>> FAMILIES["normal"].allows((0.0, np.array([1.0, -1.0])))
        array([ True, False])
        """
        inside = map(Range.holds, self.ranges.values(), parameters)
        return reduce(np.logical_and, inside)

    @property
    def forms(self) -> tuple[str, ...]:
        """The names of the parameters in every form."""
        return (*self.ranges, *self.stands_for)

    def role(self, form: str) -> str:
        """Return the parameter that a form stands for.

        Parameters
        ----------
        form : str
            The name of a parameter in any form.

        Returns
        -------
        str
            One of the names in `parameters`.

        Examples
        --------
        >>> from estimators.families import FAMILIES
        >>> FAMILIES["weibull"].role("shape")
        'sigma'
        """
        return self.stands_for.get(form, form)

    def range_of(self, name: str) -> Range:
        """Return the interval in which a target lies.

        Parameters
        ----------
        name : str
            A parameter in any form, or another target such as "mean" or "q0.1".

        Returns
        -------
        Range
            The named tuple (low, high).

        Examples
        --------
        >>> from estimators.families import FAMILIES
        >>> FAMILIES["weibull"].range_of("sf100")
        Range(low=0.0, high=1.0)
        """
        if name in self.forms:
            return self.ranges.get(name, POSITIVE)
        found, support = self._named(name), self.widest_support
        if found.kind == "rmst":
            return Range(min(support.low, *found.numbers), min(support.high, *found.numbers))
        return found.definition.limits or support

    def form(self, name: str, *parameters: Any, **_: Any) -> Real:
        """Return the value of a parameter in one of its forms.

        Parameters
        ----------
        name : str
            One of `forms`.
        *parameters : float or ndarray
            The parameters, in the order of `parameters`.

        Returns
        -------
        float or ndarray
            The value. By default a form in `stands_for` is the reciprocal of its parameter.

        Examples
        --------
        >>> from estimators.families import FAMILIES
        >>> FAMILIES["exponential"].form("scale", 4.0)
        0.25
        """
        value = parameters[list(self.ranges).index(self.role(name))]
        return 1 / value if name in self.stands_for else value

    def canonical(self, values: Mapping[str, Real]) -> Parameters | None:
        """Convert parameters in any form to the family's own.

        Parameters
        ----------
        values : mapping of str to float or ndarray
            Values by name. Names that are not parameters are ignored.

        Returns
        -------
        tuple or None
            The parameters in the order of `parameters`, or None if one is missing.

        Examples
        --------
        >>> from estimators.families import FAMILIES
        >>> FAMILIES["gamma"].canonical({"rate": 4.0, "shape": 2.0})
        (2.0, 0.25)
        """
        others = {own: 1 / values[x] for x, own in self.stands_for.items() if x in values}
        found = [values.get(name, others.get(name)) for name in self.ranges]
        return None if any(each is None for each in found) else tuple(found)

    def target(self, name: str, *parameters: Real) -> Real:
        """Return the value of a target at given parameters.

        Parameters
        ----------
        name : str
            A parameter in any form, or another target such as "mean" or "q0.1".
        *parameters : float or ndarray
            The parameters, in the order of `parameters`.

        Returns
        -------
        float or ndarray
            The value.

        Raises
        ------
        InputError
            If the target is not known.

        Examples
        --------
        >>> from estimators.families import FAMILIES
        >>> print(FAMILIES["normal"].target("q0.975", 0.0, 1.0).round(2))
        1.96
        """
        if name in self.forms:
            return self.form(name, *parameters)
        found = self._named(name)
        if found.kind in TARGETS.own:
            return _own_target(found.definition.value, self, parameters)
        return found.definition.value(Distribution(self, parameters), *found.numbers)

    def linked_target(self, name: str, *parameters: Real) -> Real:
        """Return the value of a target on the scale that `link_of` gives.

        Parameters
        ----------
        name : str
            A parameter in any form, or another target such as "mean" or "q0.1".
        *parameters : float or ndarray
            The parameters, in the order of `parameters`.

        Returns
        -------
        float or ndarray
            The transformed value.

        Examples
        --------
        >>> from estimators.families import FAMILIES
        >>> print(FAMILIES["exponential"].linked_target("mean", 0.1).round(4))
        2.3026
        """
        if name not in self.forms and (found := self._named(name)).definition.linked:
            return found.definition.linked(Distribution(self, parameters), *found.numbers)
        return self.link_of(name).forward(self.target(name, *parameters))

    def link_of(self, name: str) -> Link:
        """Return the transformation that intervals use to keep a target within its range.

        It is ln(−ln S) for `sf` and `cdf`, with the sign that makes it rise. It is the logarithm
        for any other positive target, and otherwise the identity.

        Parameters
        ----------
        name : str
            A parameter in any form, or another target such as "mean" or "q0.1".

        Returns
        -------
        Link
            The functions `forward`, `back` (its inverse) and `slope` (its derivative).

        Examples
        --------
        >>> from estimators.families import FAMILIES
        >>> print(FAMILIES["weibull"].link_of("shape").forward(2.0).round(4))
        0.6931
        """
        own = None if name in self.forms else self._named(name).definition.link
        return own or (LOG if self.range_of(name).low >= 0 else PLAIN)

    def _named(self, name: str) -> Named:
        """Parse the name of a target that is not a parameter. Raise InputError if it is unknown."""
        if (found := parse(name)) is None:
            known = (*self.forms, *TARGETS, *EXAMPLES)
            raise InputError(
                f"for {self.name}, the target {name!r} is not known. {suggest(name, known)}"
            )
        return found

    def slopes(self, name: str, parameters: Parameters) -> Parameters | None:
        """Return the gradient of a target, if the family knows it in closed form.

        Parameters
        ----------
        name : str
            A parameter in any form, or another target such as "mean" or "q0.1".
        parameters : tuple of float or ndarray
            The parameters, in the family's order.

        Returns
        -------
        tuple or None
            The derivative with respect to each parameter. With None (the default), the delta method
            uses finite differences.

        Examples
        --------
        >>> import numpy as np
        >>> from estimators.families import FAMILIES
        >>> np.round(FAMILIES["normal"].slopes("q0.975", (0.0, 1.0)), 2)
        array([1.  , 1.96])
        """
        return None

    def target_name(self, name: str) -> str:
        """Return the standard spelling of a target.

        Parameters
        ----------
        name : str
            The name of a target, in any letter case.

        Returns
        -------
        str
            The name as the tables have it.

        Raises
        ------
        InputError
            If the target is not known.

        Examples
        --------
        >>> from estimators.families import FAMILIES
        >>> FAMILIES["weibull"].target_name("Median")
        'q0.5'
        """
        spellings = {form.casefold(): form for form in self.forms}
        return spellings.get(name.strip().casefold()) or str(self._named(name))

    def transform(self, x: Real) -> Real:
        """Map values to the scale on which fits work: ln x if `positive`, and otherwise x.

        Parameters
        ----------
        x : float or ndarray
            Values on the original scale.

        Returns
        -------
        float or ndarray
            The transformed values. They are infinite outside `widest_support`.

        Examples
        --------
        >>> import numpy as np
        >>> from estimators.families import FAMILIES
        >>> FAMILIES["weibull"].transform(np.array([1.0, 10.0])).round(4)
        array([0.    , 2.3026])
        """
        y = np.log(np.maximum(x, 0)) if self.positive else x
        low, high = self.widest_support
        if low > (0 if self.positive else -np.inf):
            y = np.where(x <= low, -np.inf, y)
        return y if high == np.inf else np.where(x >= high, np.inf, y)

    def untransform(self, y: Real) -> Real:
        """Map values back to the original scale. This is the inverse of `transform`.

        Parameters
        ----------
        y : float or ndarray
            Values on the scale on which fits work.

        Returns
        -------
        float or ndarray
            exp(y) if `positive`, and otherwise y.

        Examples
        --------
        >>> from estimators.families import FAMILIES
        >>> print(FAMILIES["weibull"].untransform(0.0))
        1.0
        """
        return np.exp(y) if self.positive else y


def within_support(family: Family, function: str, x: Real, parameters: Parameters) -> Real:
    """Evaluate `log_pdf`, `log_sf` or `log_cdf` at any x, inside the support or outside it.

    A family's own formulas need hold only inside.
    """
    low, high = family.support_at(parameters)
    below, above = OUTSIDE[function]
    inside = getattr(family, function)(x, *parameters)
    return np.where(x <= low, below, np.where(x >= high, above, inside))


# The value of each function below the support, and above it.
OUTSIDE = {"log_pdf": (-np.inf, -np.inf), "log_sf": (0, -np.inf), "log_cdf": (-np.inf, 0)}


@dataclass(frozen=True)
class Distribution:
    """A member of a family, such as the true distribution of a scenario.

    Index it with any target, as in ``distribution["q0.1"]``. If the parameters are arrays, it
    stands for one distribution for each sample or unit.
    """

    family: Family
    parameters: Parameters

    def quantile(self, p: Real) -> Real:
        """Return the quantiles, kept strictly inside a bounded support."""
        x, (low, high) = self.family.quantile(p, *self.parameters), self.family.widest_support
        if low not in (0, -np.inf) or high < np.inf:
            x = np.clip(x, np.nextafter(low, high), np.nextafter(high, low))
        return self.unless_cured(x, p)

    @property
    def cured_share(self) -> Real:
        """The share of the units that never fails."""
        return np.exp(log_cured_share(self.family, self.parameters))

    def unless_cured(self, value: Real, p: Real = 1.0) -> Real:
        """Return a moment or a p quantile, or infinity where F stops short of 1 or of p."""
        if self.family.always_fails:
            return value
        return np.where(is_unreached(self.family, p, self.parameters), np.inf, value)

    @np.errstate(all="ignore")
    def log_sf(self, x: Real) -> Real:
        return within_support(self.family, "log_sf", np.asarray(x, dtype=float), self.parameters)

    @np.errstate(all="ignore")
    def log_pdf(self, x: Real) -> Real:
        return within_support(self.family, "log_pdf", np.asarray(x, dtype=float), self.parameters)

    def at_hazard(self, hazard: Array) -> Array:
        """Return the x at which the cumulative hazard −ln S has these values."""
        direct = self.family.at_hazard(hazard, self.parameters)
        return np.asarray(self.quantile(-np.expm1(-hazard)) if direct is None else direct)

    def within(self, low: Real, high: Real, uniforms: Array) -> Array:
        """Turn uniforms into draws from the distribution truncated to (low, high], by inversion."""
        start = self.log_sf(low)
        hazard = -start - np.log1p(uniforms * np.expm1(self.log_sf(high) - start))
        return np.asarray(np.clip(self.at_hazard(hazard), np.nextafter(low, np.inf), high))

    def shares(self, bounds: Array) -> Array:
        """Return the probabilities of the classes between `bounds`, conditional on their union."""
        log_sf = self.log_sf(bounds)
        mass = np.exp(log_sf[:-1] - log_sf[0]) * -np.expm1(np.nan_to_num(np.diff(log_sf)))
        return np.asarray(mass / mass.sum())

    def mean_below(self, p: Real, bound: Real = np.inf) -> Real:
        """Return the partial expectation E[X·1(X ≤ q)], where q is the p quantile.

        `bound` is q, if that is known. Where F levels off, a rounded p no longer tells it.
        """
        nodes = self.family.quantiles(self.parameters, p)
        if not self.family.always_fails:
            nodes = np.fmin(nodes, np.asarray(bound)[..., None])
        return np.where(p > 0, p * moment(self.family, self.parameters, nodes), 0 * p)

    def __getitem__(self, target: str) -> Real:
        value = self.family.target(self.family.target_name(target), *self.parameters)
        return value if np.ndim(value) else float(value)

    def parameters_in(self, family: Family) -> Parameters:
        """Return the parameters. Raise InputError if they are those of another family."""
        if family.name != self.family.name:
            raise InputError(f"it needs the true {family.name} parameters, and there are none")
        return self.parameters


@dataclass(frozen=True)
class _Watched(Distribution):
    """A distribution that notes the infinite targets that are read from it, and can hide them."""

    hides_infinite: bool = False
    infinite: list[str] = field(default_factory=list, compare=False)

    def __getitem__(self, target: str) -> Real:
        value = super().__getitem__(target)
        if not np.isinf(value).any():
            return value
        self.infinite.append(target)
        return np.where(np.isinf(value), np.nan, value) if self.hides_infinite else value


def _own_target(function: Callable[[Distribution], Real], family: Family, at: Parameters) -> Real:
    """Evaluate a user's target. A finite value that rests on an infinite one is undefined.

    For example, mean/sd would be 0 where the sd is infinite. To find such values, the target is
    evaluated again with NaN in place of each infinite target that it reads.
    """
    value = function(watched := _Watched(family, at))
    if not watched.infinite:
        return value
    return np.where(np.isinf(value), value, function(_Watched(family, at, hides_infinite=True)))
