"""Turn a function of arrays into an expression, by calling it with symbols.

NumPy hands any operation on an unknown type back to that type. A `Tracer` uses this to record the
operation. What it cannot record, such as an `if` on a value or a call of `np.asarray`, raises an
exception, and the function is then known only by its values.
"""

from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import special

from estimators.formulas import functions as f
from estimators.formulas.calculus import NoClosedForm
from estimators.formulas.expression import ONE, ZERO, Expression, number


def _minimum(a: Expression, b: Expression) -> Expression:
    return f.where(f.less(b, a), b, a)


def _maximum(a: Expression, b: Expression) -> Expression:
    return f.where(f.less(a, b), b, a)


def _log_beta(a: Expression, b: Expression) -> Expression:
    return f.lgamma(a) + f.lgamma(b) - f.lgamma(a + b)


# Each function of NumPy and SciPy that can be traced has its meaning here.
_MEANINGS: dict[Any, Callable[..., Expression]] = {
    np.add: lambda a, b: a + b,
    np.subtract: lambda a, b: a - b,
    np.multiply: lambda a, b: a * b,
    np.divide: lambda a, b: a / b,
    np.negative: lambda a: -a,
    np.positive: lambda a: a,
    np.reciprocal: lambda a: 1 / a,
    np.square: lambda a: a * a,
    np.sqrt: lambda a: f.power(a, 0.5),
    np.power: f.power,
    np.float_power: f.power,
    np.exp: f.exp,
    np.expm1: f.expm1,
    np.log: f.log,
    np.log1p: f.log1p,
    np.log2: lambda a: f.log(a) / np.log(2),
    np.log10: lambda a: f.log(a) / np.log(10),
    np.logaddexp: f.log_sum,
    np.sin: f.sin,
    np.cos: f.cos,
    np.tan: f.tan,
    np.arctan: f.atan,
    np.floor: f.floor,
    np.ceil: f.ceil,
    np.rint: f.rint,
    np.less: f.less,
    np.greater: lambda a, b: f.less(b, a),
    np.less_equal: lambda a, b: 1 - f.less(b, a),
    np.greater_equal: lambda a, b: 1 - f.less(a, b),
    np.equal: f.equal,
    np.not_equal: lambda a, b: 1 - f.equal(a, b),
    np.where: f.where,
    np.minimum: _minimum,
    np.maximum: _maximum,
    np.absolute: lambda a: _maximum(a, -a),
    np.ones_like: lambda a: ONE,
    np.zeros_like: lambda a: ZERO,
    special.gamma: f.gamma,
    special.gammaln: f.lgamma,
    special.beta: lambda a, b: f.exp(_log_beta(a, b)),
    special.betaln: _log_beta,
    special.erf: f.erf,
    special.erfc: lambda a: 2 * f.normal_cdf(a * -np.sqrt(2)),
    special.ndtr: f.normal_cdf,
    special.log_ndtr: f.log_normal_cdf,
    special.expit: lambda a: 1 / (1 + f.exp(-a)),
    special.gammainc: f.gammainc,
    special.gammaincc: f.gammaincc,
    special.betainc: f.betainc,
}


class Tracer(NDArrayOperatorsMixin):
    """A stand-in for an array, which holds the expression that would have computed it."""

    def __init__(self, expression: Expression) -> None:
        self.expression = expression

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> "Tracer":
        (changed,) = options.pop("out", (None,))
        if method != "__call__" or options or not isinstance(changed, Tracer | None):
            raise NoClosedForm(ufunc.__name__)
        result = _recorded(ufunc, inputs)
        if changed is None:
            return result
        changed.expression = result.expression  # This is an update in place, as by +=.
        return changed

    def __array_function__(self, function: Any, _: Any, inputs: Any, options: Any) -> "Tracer":
        if options:
            raise NoClosedForm(function.__name__)
        return _recorded(function, inputs)

    def __bool__(self, *_: Any, **__: Any) -> NoReturn:
        raise NoClosedForm("a symbol has no value")

    __array__ = __bool__


def _recorded(function: Any, inputs: Sequence[Any]) -> Tracer:
    if function not in _MEANINGS:
        raise NoClosedForm(function.__name__)
    return Tracer(_MEANINGS[function](*map(_expression_of, inputs)))


def _expression_of(value: Any) -> Expression:
    if isinstance(value, Tracer):
        return value.expression
    if np.ndim(value):
        raise NoClosedForm("an array is not a number")
    return number(float(value))


@np.errstate(all="ignore")
def trace(function: Callable[..., Any], *arguments: Expression) -> Expression:
    """Return what a function computes of its arguments. Raise NoClosedForm if that is unknown."""
    try:
        return _expression_of(function(*map(Tracer, arguments)))
    except (Exception, SystemExit) as error:  # A user's code can fail on symbols in any way.
        raise NoClosedForm(str(error)) from error
