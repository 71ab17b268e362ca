"""The functions that an expression can apply, each with its derivatives and its range.

The last group is in no formula as written. `logarithms` and `tails` bring those in, where the plain
way of computing the same thing would cancel or underflow.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from estimators.basics.arrays import Real
from estimators.basics.special import (
    log_add_exp,
    log_cdf_from_log_hazard,
    log_gamma_tail,
    log_reversed_hazard,
)
from estimators.formulas.expression import Expression, Function, Operand, expression, terms_of

_POSITIVE, _NEGATIVE, _UNIT = (0, np.inf), (-np.inf, 0), (0, 1)
_LOG_ROOT_2PI = float(np.log(2 * np.pi) / 2)
_LARGEST_WHOLE_POWER = 16  # Up to this, a power is a repeated product.


_rising = partial(Function, is_rising=True)


def _stepped(name: str, compute: Callable[..., Real], *limits: Real) -> Function:
    """Return a function that is constant between its jumps."""
    return Function(name, compute, lambda _, *arguments: [0] * len(arguments), *limits)


# In each rule for the derivatives, y is the function's own value.
exp: Function = _rising("exp", np.exp, lambda y, u: [y], _POSITIVE)
expm1 = _rising("expm1", np.expm1, lambda y, u: [exp(u)], (-1, np.inf))
log = _rising("log", np.log, lambda y, u: [1 / u])
log1p = _rising("log1p", np.log1p, lambda y, u: [1 / (1 + u)])
sin: Function = Function("sin", np.sin, lambda y, u: [cos(u)], (-1, 1))
cos: Function = Function("cos", np.cos, lambda y, u: [-sin(u)], (-1, 1))
tan = Function("tan", np.tan, lambda y, u: [1 + y * y])
atan = _rising("atan", np.arctan, lambda y, u: [1 / (1 + u * u)], (-np.pi / 2, np.pi / 2))
erf = _rising("erf", special.erf, lambda y, u: [exp(-u * u) * (2 / np.sqrt(np.pi))], (-1, 1))
normal_cdf = _rising("normal_cdf", special.ndtr, lambda y, z: [exp(_log_normal_pdf(z))], _UNIT)

gamma = Function("gamma", special.gamma, lambda y, a: [y * polygamma(0, a)])
lgamma = Function("lgamma", special.gammaln, lambda y, a: [polygamma(0, a)])
polygamma: Function = Function(
    "polygamma", special.polygamma, lambda y, order, a: [None, polygamma(order + 1, a)]
)
gammainc = Function(
    "gammainc", special.gammainc, lambda y, a, u: [None, exp(_log_gamma_pdf(a, u))], _UNIT
)
gammaincc = Function(
    "gammaincc", special.gammaincc, lambda y, a, u: [None, -exp(_log_gamma_pdf(a, u))], _UNIT
)
betainc = Function(
    "betainc", special.betainc, lambda y, a, b, u: [None, None, exp(_log_beta_pdf(a, b, u))], _UNIT
)

floor, ceil, rint = (_stepped(each.__name__, each) for each in (np.floor, np.ceil, np.rint))
less = _stepped("less", lambda a, b: np.where(a < b, 1.0, 0.0), _UNIT)
equal = _stepped("equal", lambda a, b: np.where(a == b, 1.0, 0.0), _UNIT)
# A branch that is not taken may be NaN, so `calculus` differentiates each branch by itself.
where = _stepped("where", np.where)
STEPPED = (floor, ceil, rint, less, equal, where)

log_sum = _rising("log_sum", log_add_exp, lambda y, a, b: [exp(a - y), exp(b - y)])  # ln(eᵃ + eᵇ)
# With t = ln H for a cumulative hazard H, these are ln F = ln(1 − exp(−H)) and ln(−ln F).
log_cdf = _rising("log_cdf", log_cdf_from_log_hazard, lambda y, t: [exp(t - exp(t) - y)], _NEGATIVE)
log_log_cdf = Function(
    "log_log_cdf", log_reversed_hazard, lambda y, t: [-exp(t - exp(t) - log_cdf(t) - y)]
)
log_normal_cdf = _rising(
    "log_normal_cdf", special.log_ndtr, lambda y, z: [exp(_log_normal_pdf(z) - y)], _NEGATIVE
)
# These are the logarithms of the gamma's two tails, as functions of the shape and t = ln u.
log_gammainc = Function(
    "log_gammainc",
    partial(log_gamma_tail, upper=False),
    lambda y, a, t: [None, exp(a * t - exp(t) - lgamma(a) - y)],
    _NEGATIVE,
)
log_gammaincc = Function(
    "log_gammaincc",
    partial(log_gamma_tail, upper=True),
    lambda y, a, t: [None, -exp(a * t - exp(t) - lgamma(a) - y)],
    _NEGATIVE,
)


def power(base: Operand, exponent: Operand) -> Expression:
    """Return base^exponent. Unless the exponent is a whole number, the base must be positive."""
    constant, terms = terms_of(expression(exponent))
    if terms or not float(constant).is_integer():
        return exp(log(base) * exponent)
    if abs(constant) <= _LARGEST_WHOLE_POWER:
        return expression(base) ** int(constant)
    half, odd = divmod(constant, 2)  # The base can be negative, but its square cannot.
    return exp(log(expression(base) ** 2) * half) * expression(base) ** int(odd)


def _log_normal_pdf(z: Expression) -> Expression:
    return -z * z / 2 - _LOG_ROOT_2PI


def _log_gamma_pdf(a: Expression, u: Expression) -> Expression:
    return (a - 1) * log(u) - u - lgamma(a)


def _log_beta_pdf(a: Expression, b: Expression, u: Expression) -> Expression:
    return (a - 1) * log(u) + (b - 1) * log(1 - u) + lgamma(a + b) - lgamma(a) - lgamma(b)
