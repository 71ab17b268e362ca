"""Any continuous distribution of scipy.stats, as the family "scipy.NAME"."""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from estimators.basics.arrays import Array, Real, row_dot
from estimators.basics.errors import InputError, choose
from estimators.families.base import Family, Parameters
from estimators.families.checks import check_declaration
from estimators.families.inversion import inverted
from estimators.families.ranges import POSITIVE
from estimators.families.standard import LOG_ROOT_2PI

PREFIX = "scipy."
# A search can try any value, but SciPy's compiled code hangs or aborts on the wildest ones. Its
# series for the noncentral distributions get longer with `nc`.
_SMALLEST_SHAPE, _LARGEST_SHAPE, _LARGEST_NONCENTRALITY = 1e-12, 1e12, 1e3
_THIN_TAIL = 1e-5  # below it, a difference of two probabilities has too few digits


@cache
def find(name: str) -> Family | None:
    """Return the family of this name, or None if the name is not of the form "scipy.NAME".

    The name is looked up among SciPy's distributions, and is never evaluated as code.
    """
    if not name.startswith(PREFIX) or name != name.strip().casefold():
        return None
    from scipy import stats  # slow to import

    laws = {PREFIX + k: x for k, x in vars(stats).items() if isinstance(x, stats.rv_continuous)}
    law = laws[choose(name, laws, "among SciPy's continuous distributions, the family")]
    # SciPy inverts some distribution functions one value at a time.
    has_quantile = type(law)._ppf is not stats.rv_continuous._ppf
    kind = _WithQuantile if has_quantile else SciPyFamily
    family = (_SkewNormal if law is stats.skewnorm else kind)(name, law)
    check_declaration(family)
    return family


class SciPyFamily(Family):
    """A distribution of SciPy's. Its parameters are SciPy's shapes and `scale`.

    It has `loc` too, if its support is the whole line.
    """

    def __init__(self, name: str, law: Any) -> None:
        self.name, self._law = name, law
        shapes = law._shape_info()  # SciPy has no public account of their ranges
        if whole := [each.name for each in shapes if each.integrality]:
            raise InputError(f"the family '{name}' cannot be fitted: {whole[0]} is a whole number")
        self.parameters = {each.name.casefold(): _open(each.domain) for each in shapes}
        self.parameters["scale"] = "positive"
        if (law.a, law.b) == (-np.inf, np.inf):
            self.parameters["loc"] = "real"
        self.location = "loc" if "loc" in self.parameters else "scale"
        low = "scale" if law.a == 1 else 0 if law.a >= 0 else -np.inf
        self.support = low, "scale" if law.b == 1 and law.a == 0 else 0 if law.b <= 0 else np.inf

    @property
    def defaults(self) -> dict[str, float]:  # type: ignore[override]
        return {"scale": 1.0} | ({"loc": 0.0} if "loc" in self.ranges else {})

    def _arguments(self, parameters: Parameters) -> Parameters:
        """Put the parameters in SciPy's order: the shapes, `loc` and `scale`."""
        named = dict(zip(self.ranges, parameters, strict=True))
        loc, scale = named.pop("loc", 0.0), named.pop("scale")
        return *(self._tamed(name, value) for name, value in named.items()), loc, scale

    def _tamed(self, name: str, shape: Real) -> Real:
        """Replace a shape that SciPy cannot handle by NaN."""
        smallest = _SMALLEST_SHAPE if self.ranges[name] == POSITIVE else 0
        largest = _LARGEST_NONCENTRALITY if name == "nc" else _LARGEST_SHAPE
        return np.where((np.abs(shape) >= smallest) & (np.abs(shape) <= largest), shape, np.nan)

    def log_pdf(self, x: Array, *parameters: Real) -> Real:
        return _nan_at_overflow(self._law.logpdf, x, *self._arguments(parameters))

    def log_sf(self, x: Array, *parameters: Real) -> Real:
        return self._tail("sf", "cdf", x, parameters)

    def log_cdf(self, x: Array, *parameters: Real) -> Real:
        return self._tail("cdf", "sf", x, parameters)

    def _tail(self, own: str, other: str, x: Array, parameters: Parameters) -> Real:
        """Return the logarithm of the tail `own`, which is "sf" or "cdf".

        SciPy's generic version finds the median for every value, which is slow.
        """
        from scipy.stats import rv_continuous

        arguments = x, *self._arguments(parameters)
        if getattr(type(self._law), f"_log{own}") is not getattr(rv_continuous, f"_log{own}"):
            return _nan_at_overflow(getattr(self._law, f"log{own}"), *arguments)
        tail, rest = (_nan_at_overflow(getattr(self._law, x), *arguments) for x in (own, other))
        return np.where(tail < 0.5, np.log(tail), np.log1p(-rest))


def _nan_at_overflow(function: Callable[..., Real], *arguments: Real) -> Real:
    """Evaluate a function of SciPy's, which may raise for a whole array if one value overflows."""
    try:
        return function(*arguments)
    except OverflowError:
        whole = np.array(np.broadcast_arrays(*arguments))
        if whole[0].size == 1:
            return np.full(whole[0].shape, np.nan)
        halves = np.array_split(whole.reshape(len(whole), -1), 2, axis=1)
        values = [_nan_at_overflow(function, *half) for half in halves]
        return np.concatenate(values).reshape(whole[0].shape)


class _WithQuantile(SciPyFamily):
    """A distribution for which SciPy has a quantile function in closed form."""

    def quantile(self, p: Real, *parameters: Real) -> Real:
        return self._law.ppf(p, *self._arguments(parameters))

    def _far_quantile(self, p: Real, *parameters: Real) -> Real:
        """Return SciPy's quantile, or invert F where that fails far out, as for invgauss."""
        with warnings.catch_warnings(action="ignore"):
            x, p, *each = np.broadcast_arrays(self.quantile(p, *parameters), p, *parameters)
        wrong = ~np.isclose(self.log_sf(x, *each), np.log1p(-p), rtol=1e-4, atol=1e-9)
        x = x.copy()
        if (wrong := wrong & self.allows(tuple(each))).any():
            x[wrong] = inverted(self, p[wrong], tuple(value[wrong] for value in each))
        return x


class _SkewNormal(_WithQuantile):
    """SciPy integrates the thin tail one value at a time, which takes a search many seconds."""

    def log_cdf(self, x: Array, *parameters: Real) -> Real:
        a, scale, loc = parameters
        return _skew_normal_log_cdf((x - loc) / scale, a)

    def log_sf(self, x: Array, *parameters: Real) -> Real:
        a, scale, loc = parameters
        return _skew_normal_log_cdf((loc - x) / scale, -a)


def _skew_normal_log_cdf(z: Real, a: Real) -> Array:
    """F = Φ(z) − 2·T(z, a), with Owen's T. Where that cancels, the density is integrated."""

    def log_pdf(z: Array, a: Array) -> Array:
        return np.asarray(np.log(2) - z * z / 2 - LOG_ROOT_2PI + special.log_ndtr(a * z))

    z, a = np.broadcast_arrays(z, a)
    log_cdf = np.asarray(np.log(special.ndtr(z) - 2 * special.owens_t(z, a)))
    if (thin := ~(log_cdf > np.log(_THIN_TAIL)) & (z < 0)).any():
        z, a = z[thin][:, None], a[thin][:, None]
        # Gauss-Laguerre quadrature, in units of the distance over which the density falls by e.
        slope = -z + a * np.exp(-((a * z) ** 2) / 2 - LOG_ROOT_2PI - special.log_ndtr(a * z))
        nodes, weights = np.polynomial.laguerre.laggauss(16)
        ratios = np.exp(log_pdf(z - nodes / slope, a) - log_pdf(z, a) + nodes)
        log_cdf[thin] = (log_pdf(z, a) - np.log(slope))[:, 0] + np.log(row_dot(ratios, weights))
    return log_cdf


def _open(domain: tuple[float, float]) -> tuple[float, ...]:
    """Return the ends of a range. SciPy marks an open end by the nearest number inside it."""
    return tuple(np.copysign(np.inf, x) if abs(x) > 1e300 else round(x, 12) + 0.0 for x in domain)
