"""The parser reads what mathematics and R would, and refuses all else with a caret."""

import math

import numpy as np
import pytest

from estimators import InputError
from estimators.formulas.parser import parse


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -9),
        ("2^-x", 0.125),
        ("2^x^2", 512),
        ("2**x * 2", 16),
        ("12/x/2 - 1 - 1", 0),
        ("(x > 2) + (x >= 3) - (x < 3) + (x == 3) + (x != 3) + (x <= 2)", 3),
        ("where(x > 5, log(-x), 1e-1)", 0.1),
        ("min(x, 5, 4) + max(x, inf^-1) + abs(-x)", 9),
        ("round(x - .5) + round(x + .5) + floor(-x/2) + ceil(x/2)", 6),
        ("gamma(x + 1) + lgamma(x)", 6 + math.log(2)),
        ("gammainc(1, x) + betainc(2, 1, x/6)", 1 - math.exp(-3) + 0.25),
        ("normal_cdf(x) - erf(x/sqrt(2))/2", 0.5),
        ("normal_pdf(x)*sqrt(2*pi)", math.exp(-4.5)),
        ("log1p(expm1(x)) + tan(atan(x)) + sin(x)^2 + cos(x)^2", 7),
        ("EXP(X − 3) × 2", 2),
        ("lambda*λ + q0.5", 7),
        ("+".join(["x"] * 1000), 3000),
        (2.5, 2.5),
    ],
    ids=lambda x: str(x)[:30],
)
def test_a_formula_has_its_usual_value(text, expected):
    values = {"x": 3, "lambda": 2, "λ": 3, "q0.5": 1}
    assert parse(text).value(values) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "place", "words"),
    [
        ("1 - 2x", 5, "A product needs *"),
        ("(1 - x", 0, "not closed"),
        ("1 - x)", 5, "closes nothing"),
        ("1 - ", 3, "ends where"),
        ("x.real", 1, "stands where"),
        ("x[0]", 1, "round brackets"),
        ("__import__('os')", 11, "stands where"),
        ("F = x", 2, "right-hand side"),
        ("0 < x < 1", 6, "do not chain"),
        ("exp(x, 2)", 0, "exp(x)"),
        ("min(x)", 0, "min(a, b, ...)"),
        ("f(a=1, 2)", 7, "must come before"),
        ("x²", 0, "power with ^"),
        ("9^9^9^9", 3, "too large"),
        ("x + 1e999", 4, "too large"),
        ("x*log(-1)", 2, "no value"),
    ],
)
def test_a_mistake_is_shown_with_a_caret(text, place, words):
    with pytest.raises(InputError) as refusal:
        parse(text, "here")
    message, shown, caret = str(refusal.value).split("\n")
    assert message.startswith("here: ")
    assert words in message
    assert (shown, caret) == (f"    {text.strip()}", " " * (4 + place) + "^")


@pytest.mark.parametrize("opening", ["(", "-", "x^", "exp("])
def test_nesting_is_limited_to_50_levels(opening):
    def nested(levels):
        return opening * levels + "x" + ")" * (levels * opening.count("("))

    assert parse(nested(50)).names == ["x"]
    with pytest.raises(InputError, match="at most 50 levels"):
        parse(nested(51))


def test_length_is_limited_to_2000_characters():
    assert parse("x" * 2000).names == ["x" * 2000]
    with pytest.raises(InputError, match="2,001 characters"):
        parse("x" * 2001)


def test_identity_is_the_parsed_form():
    assert parse("1-(x/S)**2.0").identity == parse(" 1 - ((x / s)) ^ 2 ").identity
    others = ["a-b-c", "a-(b-c)", "f(a,b)", "f(a,k=b)", "f(a,j=b)", "min(a,b,min(a,b))", "f()", "f"]
    assert len({parse(text).identity for text in others}) == len(others)
    # Stored results are known by this text.
    assert parse("1 - f(x, k=2)^-a").identity == "1.0 x 2.0 f(1,k) a negative(1) ^(2) -(2)"


def test_any_text_is_either_read_or_refused():
    pieces = [
        *[
            "x",
            "a",
            "1",
            "9",
            "0",
            ".",
            "e",
            "-",
            "+",
            "*",
            "/",
            "^",
            "**",
            "(",
            "(",
            ")",
            ")",
            ",",
            "<",
            "=",
            "!",
            "'",
            "[",
            ";",
            "\\",
            "\n",
            "\x00",
            "²",
            "é",
        ],
        " ",
    ]
    pieces += ["exp(", "min(", "where(", "gamma(", "f(", "inf", "1e308", "k=", "lambda"]
    rng, n_read = np.random.default_rng(1), 0
    for _ in range(20_000):
        text = "".join(pieces[at] for at in rng.integers(len(pieces), size=rng.integers(8)))
        try:
            formula = parse(text)
        except InputError as error:
            assert str(error).endswith("^")  # noqa: PT017
            continue
        value = formula.value(dict.fromkeys(formula.names, np.ones(2)), lambda *_: 1.0)
        assert np.asarray(value).dtype == float
        n_read += 1
    assert n_read > 500
