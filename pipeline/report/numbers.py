"""Print no more digits than the Monte Carlo error supports."""

import math
from decimal import Decimal


def rounded(value: float, mcse: float) -> tuple[str, str]:
    """The value to the first significant digit of its MCSE, and that digit.

    The MCSE is "" where it is zero or unknown.
    """
    if not math.isfinite(value):
        return "∞" if value > 0 else "-∞", ""
    if not 0 < mcse < math.inf:
        return f"{float(f'{value:.{4 if mcse == 0 else 2}g}'):g}", ""
    place = max(Decimal(f"{mcse:.0e}").adjusted(), Decimal(value).adjusted() - 11)
    digits, error = (round(Decimal(x).scaleb(-place)) for x in (value, mcse))
    return _written(digits, place), _written(error, place)


def _written(digits: int, place: int) -> str:
    """digits × 10^place."""
    exact = Decimal(digits).scaleb(place)
    if -6 <= place <= 0 or (place > 0 and abs(exact) < 100_000):
        return f"{exact:f}"
    return f"{exact:e}".replace("e+", "e") if digits else "0"


def with_error(value: float, mcse: float) -> str:
    text, error = rounded(value, mcse)
    return f"{text} (MCSE {error})" if error else text
