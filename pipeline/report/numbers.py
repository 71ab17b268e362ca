"""Format numbers with no more digits than their Monte Carlo standard error (MCSE) supports."""

import math
from decimal import Decimal

_MOST_DIGITS = 12  # However small the MCSE, further digits would show only rounding error.


def rounded(value: float, mcse: float) -> tuple[str, str]:
    """Return the value and its MCSE as text, both rounded at the MCSE's first significant digit.

    If the MCSE is zero, the value gets four significant digits, and if it is unknown or infinite,
    two. In those cases, and for an infinite value, the text of the MCSE is "".
    """
    if not math.isfinite(value):
        return "∞" if value > 0 else "-∞", ""
    if not 0 < mcse < math.inf:
        significant = 4 if mcse == 0 else 2
        shortened = float(f"{value:.{significant}g}")
        return f"{shortened:g}", ""
    # `adjusted` gives the power of ten of a number's first significant digit.
    place = max(Decimal(f"{mcse:.0e}").adjusted(), Decimal(value).adjusted() - (_MOST_DIGITS - 1))
    digits, error = (round(Decimal(x).scaleb(-place)) for x in (value, mcse))
    return _decimal_text(digits, place), _decimal_text(error, place)


def _decimal_text(digits: int, place: int) -> str:
    """Return digits × 10^place as text, with an exponent if it is very small or very large."""
    exact = Decimal(digits).scaleb(place)
    if -6 <= place <= 0 or (place > 0 and abs(exact) < 100_000):
        return f"{exact:f}"
    return f"{exact:e}".replace("e+", "e") if digits else "0"


def with_error(value: float, mcse: float) -> str:
    """Return text such as "1.017 (MCSE 0.004)"."""
    text, error = rounded(value, mcse)
    return f"{text} (MCSE {error})" if error else text
