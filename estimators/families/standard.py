"""The standard distributions behind the location-scale families.

A location-scale family has F(x) = G(z), with z = (x − mu)/sigma or z = (ln x − mu)/sigma. Each
class here gives one G, with the derivatives that Newton's method needs:

    Normal            G = Φ(z)
    Logistic          G = 1/(1 + exp(−z))
    SmallestExtreme   G = 1 − exp(−exp(z))
    LargestExtreme    G = exp(−exp(−z))

See Meeker and Escobar (1998), Statistical Methods for Reliability Data.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

from estimators.basics.arrays import Array, Pair, Real
from estimators.families.quadrature import LEVELS, expectation
from estimators.solver.jets import Jet

Curve = tuple[Array, Array, Array]  # A function's value, and its first two derivatives.

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
_FAR_NORMAL = 12  # Beyond this z, the normal hazard comes from a continued fraction.
# exp(300) is finite even when squared, so an empty class far out adds 0 and not NaN.
_MOST_EXPONENT = 300
# The tests of shape skip tails of these probabilities, where a user's formulas may lose digits.
_SMOOTHNESS_TAIL, _CONCAVITY_TAIL = 1e-9, 1e-6
_INFORMATION_TOLERANCE = 0.01  # The two forms of the information may differ by this share.
_SLOPE_ROUNDING = 1e-6  # A rise below this share of the steepest slope is taken for rounding.


class Standard(ABC):
    """The base class of standard distributions: that of z = (x − mu)/sigma.

    Define `log_pdf`, `log_sf` and `quantile` on arrays, and register the class with `family`. That
    makes a location-scale family with the parameters mu and sigma, to which the graphical methods
    and the confidence sets apply too. The other methods have numerical defaults, which the built-in
    distributions replace with closed forms.

    Attributes
    ----------
    start : tuple of float
        Where the solver starts: the z of the data's centre, and ln sigma for standardised data.
    has_one_peak_if_truncated : bool
        Whether the likelihood is taken to have one peak even for truncated data.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import special
    >>> import censim
    >>> @censim.family(name="student5")
    ... class Student5(censim.Standard):
    ...     def log_pdf(self, z):
    ...         return np.log(8 / (3 * np.pi * np.sqrt(5))) - 3 * np.log1p(z**2 / 5)
    ...     def log_sf(self, z):
    ...         return np.log(special.stdtr(5, -z))
    ...     def quantile(self, p):
    ...         return special.stdtrit(5, p)
    >>> fit = censim.fit([1, 2, 3, 4, 15], "student5")
    >>> print(round(fit["mu"], 2), round(fit["sigma"], 2))
    3.45 3.41
    """

    start = (0.0, 0.0)
    has_one_peak_if_truncated = False

    @abstractmethod
    def log_pdf(self, z: Array) -> Real:
        """Return the logarithm of the density. A subclass must define this.

        Parameters
        ----------
        z : ndarray
            Standardised values.

        Returns
        -------
        ndarray
            ln f(z).

        Examples
        --------
        >>> import numpy as np
        >>> from estimators.families.standard import Normal
        >>> Normal().log_pdf(np.array([0.0, 1.0])).round(3)
        array([-0.919, -1.419])
        """

    @abstractmethod
    def log_sf(self, z: Array) -> Real:
        """Return the logarithm of the survival function. A subclass must define this.

        Parameters
        ----------
        z : ndarray
            Standardised values.

        Returns
        -------
        ndarray
            ln S(z), where S = 1 − F.

        Examples
        --------
        >>> import numpy as np
        >>> from estimators.families.standard import Normal
        >>> Normal().log_sf(np.array([0.0, 1.0])).round(3)
        array([-0.693, -1.841])
        """

    @abstractmethod
    def quantile(self, p: Real) -> Real:
        """Return the quantile function. A subclass must define this.

        Parameters
        ----------
        p : float or ndarray
            Probabilities, above 0 and below 1.

        Returns
        -------
        float or ndarray
            The z at which F(z) = p.

        Examples
        --------
        >>> import numpy as np
        >>> from estimators.families.standard import Normal
        >>> Normal().quantile(np.array([0.5, 0.975])).round(2)
        array([0.  , 1.96])
        """

    def log_cdf(self, z: Array) -> Real:
        """Return the logarithm of the distribution function.

        Parameters
        ----------
        z : ndarray
            Standardised values.

        Returns
        -------
        ndarray
            ln F(z).

        Examples
        --------
        >>> import numpy as np
        >>> from estimators.families.standard import Normal
        >>> Normal().log_cdf(np.array([0.0, 1.0])).round(3)
        array([-0.693, -0.173])
        """
        return np.log(-np.expm1(self.log_sf(z)))

    def at_hazard(self, hazard: Array) -> Real:
        """Invert the cumulative hazard −ln S.

        Parameters
        ----------
        hazard : ndarray
            Values of the cumulative hazard.

        Returns
        -------
        ndarray
            The z at which −ln S(z) has these values.

        Examples
        --------
        >>> import numpy as np
        >>> from estimators.families.standard import Normal
        >>> Normal().at_hazard(-np.log([0.025])).round(2)
        array([1.96])
        """
        return self.quantile(-np.expm1(-hazard))

    def pdf_slopes(self, z: Array) -> Pair:
        """Return the first two derivatives of `log_pdf`. The default takes central differences.

        Parameters
        ----------
        z : ndarray
            Standardised values.

        Returns
        -------
        slope, curvature : ndarray
            The first and the second derivative.

        Examples
        --------
        >>> import numpy as np
        >>> from estimators.families.standard import Normal
        >>> Normal().pdf_slopes(np.array([2.0]))
        (array([-2.]), array([-1.]))
        """
        return _differences(self.log_pdf, z)[1:]

    def sf_curve(self, z: Array) -> Curve:
        """Return `log_sf` with its first two derivatives. The default takes central differences.

        Parameters
        ----------
        z : ndarray
            Standardised values.

        Returns
        -------
        value, slope, curvature : ndarray
            ln S(z), and its first and second derivatives.

        Examples
        --------
        >>> import numpy as np
        >>> from estimators.families.standard import Logistic
        >>> np.round(Logistic().sf_curve(np.zeros(1)), 3).ravel()
        array([-0.693, -0.5  , -0.25 ])
        """
        return _differences(self.log_sf, z)

    def cdf_curve(self, z: Array) -> Curve:
        """Return `log_cdf` with its first two derivatives. The default takes central differences.

        Parameters
        ----------
        z : ndarray
            Standardised values.

        Returns
        -------
        value, slope, curvature : ndarray
            ln F(z), and its first and second derivatives.

        Examples
        --------
        >>> import numpy as np
        >>> from estimators.families.standard import Logistic
        >>> np.round(Logistic().cdf_curve(np.zeros(1)), 3).ravel()
        array([-0.693,  0.5  , -0.25 ])
        """
        return _differences(self.log_cdf, z)

    def hazard_curve(self, z: Array) -> Curve:
        """Return the logarithm of the hazard, with its first two derivatives.

        Parameters
        ----------
        z : ndarray
            Standardised values.

        Returns
        -------
        value, slope, curvature : ndarray
            ln f(z) − ln S(z), and its first and second derivatives.

        Examples
        --------
        >>> import numpy as np
        >>> from estimators.families.standard import Logistic
        >>> np.round(Logistic().hazard_curve(np.zeros(1)), 3).ravel()
        array([-0.693,  0.5  , -0.25 ])
        """
        (slope, curvature), sf = self.pdf_slopes(z), self.sf_curve(z)
        return self.log_pdf(z) - sf[0], slope - sf[1], curvature - sf[2]

    def log_mgf(self, s: Real) -> Real:
        """Return the logarithm of the moment generating function.

        It gives the mean and the standard deviation of the family that is location-scale in ln x.

        Parameters
        ----------
        s : float or ndarray
            The argument of the function.

        Returns
        -------
        float or ndarray
            ln E[exp(s·z)], which is infinite where the expectation diverges.

        Examples
        --------
        >>> from estimators.families.standard import Normal
        >>> Normal().log_mgf(3.0)
        4.5
        """
        return np.log(expectation(np.exp(np.multiply.outer(s, self.nodes))))

    def truncated_coordinates(self, s: Jet, t: Jet) -> tuple[Jet, Jet]:
        """Map the solver's coordinates to the z of the data's centre and ln sigma, if truncated.

        Truncated data can favour a limit with infinite sigma. The solver needs the path there to be
        straight (s stays finite), and the distance from the limit to fall as exp(−t). The default
        is the identity.

        Parameters
        ----------
        s, t : Jet
            The solver's two coordinates, each with its gradient and Hessian.

        Returns
        -------
        z, log_sigma : Jet
            The standardised value of the data's centre, and ln sigma.

        Examples
        --------
        >>> import numpy as np
        >>> from estimators.families.standard import Normal
        >>> from estimators.solver.jets import Jet
        >>> s, t = Jet.variables(np.array([[0.0], [3.0]]))
        >>> z, log_sigma = Normal().truncated_coordinates(s, t)
        >>> print(z.value, log_sigma.value)
        [0.] [1.5]
        """
        return s, t

    @cached_property
    def nodes(self) -> Array:
        """The quantiles that serve as nodes when an expectation is integrated."""
        return np.asarray(self.quantile(LEVELS))

    @cached_property
    def mean(self) -> float:
        """The mean of z, by quadrature."""
        return round(float(expectation(self.nodes)), 13)

    @cached_property
    def sd(self) -> float:
        """The standard deviation of z, by quadrature."""
        return float(np.sqrt(expectation((self.nodes - self.mean) ** 2)))

    @cached_property
    def is_smooth(self) -> bool:
        """Whether E[−(ln f)″] equals E[(ln f)′²], which fails at a kink or an edge of f."""
        slope, curvature = self.pdf_slopes(self.nodes)
        inner = np.abs(LEVELS - 0.5) < 0.5 - _SMOOTHNESS_TAIL
        weight = (LEVELS * (1 - LEVELS))[inner]
        ratio = weight @ curvature[inner] / (weight @ slope[inner] ** 2)
        return bool(abs(ratio + 1) < _INFORMATION_TOLERANCE)

    @cached_property
    def is_log_concave(self) -> bool:
        """Whether ln f is concave, which gives the likelihood of untruncated data one peak."""
        z = self.nodes[np.abs(LEVELS - 0.5) < 0.5 - _CONCAVITY_TAIL]
        return is_concave(z, self.log_pdf(z))


def is_concave(x: Array, y: Array) -> bool:
    """Tell whether the slopes between these points never rise by more than rounding."""
    slopes = np.diff(y) / np.diff(x)
    return bool((np.diff(slopes) <= _SLOPE_ROUNDING * np.abs(slopes).max()).all())


def _differences(function: Callable[[Array], Array], z: Array, step: float = 1e-4) -> Curve:
    """Return a function's value and its first two derivatives, by central differences."""
    below, value, above = function(z - step), function(z), function(z + step)
    return value, (above - below) / (2 * step), (above - 2 * value + below) / step**2


def _mirrored(curve: Curve) -> Curve:
    """Return the curve of g(−z), given that of g evaluated at −z."""
    return curve[0], -curve[1], curve[2]


class Symmetric(Standard):
    """A standard distribution that is symmetric about 0, so that F(z) = S(−z)."""

    def log_cdf(self, z: Array) -> Real:
        return self.log_sf(-z)

    def cdf_curve(self, z: Array) -> Curve:
        return _mirrored(self.sf_curve(-z))


class Normal(Symmetric):
    """The standard normal distribution."""

    start = (0.0, 0.7)
    is_log_concave = has_one_peak_if_truncated = True

    def log_pdf(self, z: Array) -> Real:
        return -0.5 * z * z - LOG_ROOT_2PI

    def log_sf(self, z: Array) -> Real:
        return special.log_ndtr(-z)

    def quantile(self, p: Real) -> Real:
        return special.ndtri(p)

    def pdf_slopes(self, z: Array) -> Pair:
        return -z, np.full_like(z, -1.0)

    def sf_curve(self, z: Array) -> Curve:
        nearer_tail = special.ndtr(-np.abs(z))  # This is faster than log_ndtr.
        log_pdf = self.log_pdf(z)
        log_sf = np.where(z < 0, np.log1p(-nearer_tail), np.log(nearer_tail))
        hazard = np.exp(log_pdf - log_sf)
        excess = hazard - z
        if (far := z > _FAR_NORMAL).any():
            excess[far] = _normal_excess(z[far])[0]
            hazard[far] = z[far] + excess[far]
            log_sf[far] = log_pdf[far] - np.log(hazard[far])
        return log_sf, -hazard, -hazard * excess

    def hazard_curve(self, z: Array) -> Curve:
        value, slope, curvature = super().hazard_curve(z)
        if (far := z > _FAR_NORMAL).any():
            slope[far], curvature[far] = _normal_excess(z[far])
            value[far] = np.log(z[far] + slope[far])
        return value, slope, curvature

    def log_mgf(self, s: Real) -> Real:
        return 0.5 * s * s

    def truncated_coordinates(self, s: Jet, t: Jet) -> tuple[Jet, Jet]:
        return s * _log_stretch(t * 0.5).exp(), t * 0.5  # The hazard z/sigma stays finite.


def _normal_excess(z: Array) -> Pair:
    """Return h(z) − z and its derivative, for the normal hazard h at large z.

    The difference would cancel there, so it comes from Laplace's continued fraction.
    """
    rest = np.zeros(1)
    for term in range(12, 1, -1):
        rest = term / (z + rest)
    excess = 1 / (z + rest)
    return excess, excess * (excess - rest)


class Logistic(Symmetric):
    """The standard logistic distribution."""

    is_log_concave = True

    def log_pdf(self, z: Array) -> Real:
        left = -np.abs(z)
        return left - 2 * np.log1p(np.exp(left))

    def log_sf(self, z: Array) -> Real:
        return special.log_expit(-z)

    def quantile(self, p: Real) -> Real:
        return np.log(p / (1 - p))

    def pdf_slopes(self, z: Array) -> Pair:
        odds = _bounded_exp(z)  # This takes half the time of tanh.
        twice_sf = 2 / (1 + odds)
        return twice_sf - 1, -0.5 * odds * twice_sf * twice_sf

    def sf_curve(self, z: Array) -> Curve:
        log_sf, cdf = self.log_sf(z), special.expit(z)
        return log_sf, -cdf, -cdf * np.exp(log_sf)

    def log_mgf(self, s: Real) -> Real:
        return np.where(s < 1, -np.log(np.sinc(np.where(s < 1, s, 0))), np.inf)


class SmallestExtreme(Standard):
    """The smallest extreme value distribution, which is that of the logarithm of a Weibull."""

    start = (-0.5, 0.2)
    is_log_concave = has_one_peak_if_truncated = True

    def log_pdf(self, z: Array) -> Real:
        return z - np.exp(z)

    def log_sf(self, z: Array) -> Real:
        return -np.exp(z)

    def log_cdf(self, z: Array) -> Real:
        hazard = _bounded_exp(z)
        left = z + np.log(special.exprel(-hazard))
        return np.where(z < 0, left, np.log1p(-np.exp(-np.maximum(hazard, 1))))

    def quantile(self, p: Real) -> Real:
        return np.log(-np.log1p(-p))

    def at_hazard(self, hazard: Array) -> Real:
        return np.log(hazard)

    def pdf_slopes(self, z: Array) -> Pair:
        curvature = -np.exp(z)
        return 1 + curvature, curvature

    def sf_curve(self, z: Array) -> Curve:
        log_sf = -_bounded_exp(z)
        return log_sf, log_sf, log_sf

    def cdf_curve(self, z: Array) -> Curve:
        hazard = _bounded_exp(z)
        slope = 1 / special.exprel(hazard)
        return self.log_cdf(z), slope, slope * (1 - hazard - slope)

    def hazard_curve(self, z: Array) -> Curve:
        return np.minimum(z, _MOST_EXPONENT), np.ones_like(z), np.zeros_like(z)

    def log_mgf(self, s: Real) -> Real:
        return special.gammaln(1 + s)

    def truncated_coordinates(self, s: Jet, t: Jet) -> tuple[Jet, Jet]:
        return s + _log_stretch(t), t  # The hazard exp(z)/sigma stays finite.


class LargestExtreme(Standard):
    """The largest extreme value (Gumbel) distribution: the mirror image of the smallest."""

    mirror = SmallestExtreme()
    is_log_concave = True

    def log_pdf(self, z: Array) -> Real:
        return self.mirror.log_pdf(-z)

    def log_sf(self, z: Array) -> Real:
        return self.mirror.log_cdf(-z)

    def log_cdf(self, z: Array) -> Real:
        return self.mirror.log_sf(-z)

    def quantile(self, p: Real) -> Real:
        return -np.log(-np.log(p))

    def pdf_slopes(self, z: Array) -> Pair:
        hazard = np.exp(-z)
        return hazard - 1, -hazard

    def sf_curve(self, z: Array) -> Curve:
        return _mirrored(self.mirror.cdf_curve(-z))

    def cdf_curve(self, z: Array) -> Curve:
        return _mirrored(self.mirror.sf_curve(-z))

    def log_mgf(self, s: Real) -> Real:
        return np.where(s < 1, special.gammaln(1 - np.minimum(s, 1)), np.inf)

    def truncated_coordinates(self, s: Jet, t: Jet) -> tuple[Jet, Jet]:
        return s - _log_stretch(t), t


def _log_stretch(log_sigma: Jet) -> Jet:
    """Return ln √(1 + sigma²), which tends to ln sigma for large sigma and to 0 for small."""
    twice = 2 * log_sigma.value
    value = np.maximum(twice, 0) + np.log1p(np.exp(-np.abs(twice)))
    slope = np.exp(twice - value)
    return log_sigma.chain(value / 2, slope, 2 * slope * np.exp(-value))


def _bounded_exp(z: Array) -> Real:
    return np.exp(np.minimum(z, _MOST_EXPONENT))
