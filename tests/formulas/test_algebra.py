"""On random formulas, the algebra keeps every value, and its derivatives match differences."""

import numpy as np
import pytest

from estimators.formulas.calculus import Signs, derivative
from estimators.formulas.expression import ZERO, Symbol
from estimators.formulas.logarithms import Logarithms
from estimators.formulas.parser import parse
from estimators.formulas.program import Program
from estimators.formulas.tails import Tail
from estimators.formulas.tracing import trace

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

SYMBOLS = X, A, B = [Symbol(name) for name in "xab"]
BOUNDS = {X: (0, np.inf), A: (0, 1), B: (-np.inf, np.inf)}
FORMS = [
    *(f"({{}} {sign} {{}})" for sign in "+-*/+-*/"),
    *(
        f"{name}({{}})"
        for name in ["exp", "expm1", "log", "log1p", "sqrt", "sin", "cos", "tan", "atan", "abs"]
    ),
    *(f"{name}({{}})" for name in ["erf", "normal_cdf", "normal_pdf", "gamma", "lgamma"]),
    *(
        "(1 - {})",
        "(1 + {})",
        "exp(-{})",
        "(1 - exp(-{}))",
        "({})^a",
        "({})^-3",
        "({})^2",
        "a^({})",
    ),
    *("min({}, {})", "where({} < 1, {}, {})", "gammainc(2.5, {})", "betainc(2, 0.5, {})"),
]


def random_formula(rng, depth):
    if not depth or rng.random() < 0.1:
        return str(rng.choice(["x", "x", "x", "a", "b"]))
    form = FORMS[rng.integers(len(FORMS))]
    return form.format(*(random_formula(rng, depth - 1) for _ in range(form.count("{}"))))


def cases(seed):
    """Yield formulas with their expressions, and points at which they are well conditioned."""
    rng = np.random.default_rng(seed)
    for _ in range(100):
        formula = parse(random_formula(rng, depth=4))

        def function(*values, formula=formula):
            return formula.value(dict(zip("xab", values, strict=True))) + 0 * values[0]

        at = np.array([rng.uniform(0.2, 3, 30), rng.uniform(0.1, 0.9, 30), rng.normal(size=30)])
        value = function(*at)
        moves = 1e-3 * rng.normal(size=(8, 3, 1))
        is_tame = np.all([np.abs(function(*(at + x)) / value - 1) < 0.05 for x in moves], axis=0)
        is_tame &= function(*(at + moves[0])) != value  # A constant may be 1/0 in disguise.
        is_tame &= (np.abs(value) > 1e-4) & (np.abs(value) < 1e4)
        yield formula.text, function, trace(function, *SYMBOLS), at[:, is_tame]


def evaluated(expression, at):
    return Program([expression], SYMBOLS)(*at)[0] + 0 * at[0]


@pytest.mark.parametrize("seed", range(3))
def test_derivatives_match_differences(seed):
    n_points = 0
    for text, function, expression, at in cases(seed):
        for symbol, step in zip(SYMBOLS, 1e-6 * np.eye(3)[..., None], strict=True):
            first = derivative(expression, symbol)
            slope = (function(*(at + step)) - function(*(at - step))) / 2e-6
            assert evaluated(first, at) == pytest.approx(slope, rel=1e-4, abs=1e-5), text
            by_a = derivative(expression, A)
            bend = (evaluated(by_a, at + step) - evaluated(by_a, at - step)) / 2e-6
            assert evaluated(derivative(first, A), at) == pytest.approx(bend, 1e-3, 1e-4), text
        n_points += at.shape[1]
    assert n_points > 1000


@pytest.mark.parametrize("seed", range(3))
def test_every_rewritten_form_has_the_same_values(seed):
    for text, function, expression, at in cases(seed):
        value, trials = (
            function(*at),
            np.broadcast_arrays([[4.0], [30.0]], [0.31, 0.64], [-0.53, 1.17]),
        )
        tails = [Tail(SYMBOLS, [np.exp(side * trials[0]), *trials[1:]], ZERO) for side in (-1, 1)]
        for form in (expression, *(tail.accurate(expression) for tail in tails)):
            assert evaluated(form, at) == pytest.approx(value, rel=1e-7), text
            logarithm = evaluated(Logarithms(Signs(BOUNDS)).of(form), at)
            assert logarithm == pytest.approx(np.log(value), abs=1e-7, nan_ok=True), text
        assert (Signs(BOUNDS).of(expression) * value >= 0).all(), text
