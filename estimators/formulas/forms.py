"""From a distribution function as it was written, find accurate forms of ln f, ln S and ln F.

Each function has three forms that are equal on paper: the plain one, and one for each tail from
`tails`. They are compared on a ladder of points that runs from one tail to the other. The shortest
form that is accurate in both tails is kept. If none is, two are joined at the median.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import compress
from typing import Literal

import numpy as np

from estimators.basics.arrays import Array, Mask
from estimators.formulas import functions as f
from estimators.formulas.calculus import Signs, derivative
from estimators.formulas.expression import ONE, Expression, Symbol, size_of
from estimators.formulas.logarithms import Logarithms
from estimators.formulas.tails import Tail

LogFunction = Literal["log_pdf", "log_sf", "log_cdf"]
_ByTail = tuple[Expression, Expression]  # One is for the lower tail, and one for the upper.

_LEAST_LOG = -600  # Forms are compared down to a tail probability with this logarithm.
_MODERATE = 1e-3  # This far from 0 and 1, a formula as written has digits enough to check others.
_SAME_DIGITS = 1e-10  # Two forms that agree to this relative error are as good as each other.


@dataclass(frozen=True, kw_only=True)
class Forms:
    """What the choice of forms needs to know of a family."""

    x: Symbol
    lower: Tail
    upper: Tail
    signs: Signs
    on_ladder: Callable[[Expression], Array]  # Its values have the shape (rising x, member).

    def logarithms(self, cdf: Expression, pdf: Expression | None) -> dict[LogFunction, Expression]:
        """Return ln f, ln S and ln F. Without a `pdf`, the density is the derivative of F."""
        lower, upper, log_of = self.lower, self.upper, Logarithms(self.signs).of
        cdfs = self._sound([cdf, lower.accurate(cdf), 1 - upper.accurate(1 - cdf)])
        if pdf is None:
            pdfs = [derivative(each, self.x) for each in cdfs]
        else:
            pdfs = self._sound([pdf, lower.accurate_within(pdf), upper.accurate_within(pdf)])
        log_pdfs, log_cdfs = list(map(log_of, pdfs)), list(map(log_of, cdfs))
        log_sfs = [log_of(1 - each) for each in cdfs]
        tails = log_cdf, log_sf = log_cdfs[1], log_sfs[2]
        is_above = self._above_median(cdf, [log_sf, log_sfs[0]], [log_cdf, log_cdfs[0]])
        regions = self._regions(tails, is_above)

        def best(forms: list[Expression], trusted: _ByTail, least_size: float = 0) -> Expression:
            in_lower, in_upper = (
                self._accurate([*forms, *trusted], reference, is_in_tail, least_size)
                for reference, is_in_tail in zip(trusted, regions, strict=True)
            )
            joined = f.where(is_above, in_upper[0], in_lower[0])
            return next((form for form in in_lower if form in in_upper), joined)

        # Where F is small, ln S = ln(1 − exp(ln F)) keeps its digits, and the other way round.
        from_cdf, from_sf = (f.log_cdf(log_of(-each)) for each in tails)
        return {
            "log_pdf": best(log_pdfs, trusted=(log_pdfs[1], log_pdfs[2]), least_size=1),
            "log_sf": best(log_sfs, trusted=(from_cdf, log_sf)),
            "log_cdf": best(log_cdfs, trusted=(log_cdf, from_sf)),
        }

    def _sound(self, forms: list[Expression]) -> list[Expression]:
        """Put the first form in the place of any other that lacks some of its values."""
        plain = self.on_ladder(forms[0])
        is_moderate = (plain > _MODERATE) & (plain < 1 - _MODERATE)
        agree = [np.allclose(self.on_ladder(x)[is_moderate], plain[is_moderate]) for x in forms]
        return [form if agrees else forms[0] for form, agrees in zip(forms, agree, strict=True)]

    def _above_median(
        self, cdf: Expression, log_sfs: list[Expression], log_cdfs: list[Expression]
    ) -> Expression:
        """Return the test of x > median that most rarely turns false again along the ladder.

        Where F stops short of 1, the median is that of the units that fail.
        """
        half = (1 - self.upper.split(1 - cdf).limit if self.upper.settles(1 - cdf) else ONE) / 2
        tests = [f.less(each, f.log(1 - half)) for each in log_sfs]
        tests += [1 - f.less(each, f.log(half)) for each in log_cdfs]
        return min(tests, key=lambda test: (np.diff(self.on_ladder(test), axis=0) < 0).sum())

    def _regions(self, tails: _ByTail, is_above: Expression) -> list[Mask]:
        """Tell which points of the ladder lie on each side of the median, short of underflow."""
        log_cdf, log_sf, above = map(self.on_ladder, (*tails, is_above))
        return [(above == 0) & (log_cdf > _LEAST_LOG), (above == 1) & (log_sf > _LEAST_LOG)]

    def _accurate(
        self, forms: list[Expression], reference: Expression, is_in_tail: Mask, least_size: float
    ) -> list[Expression]:
        """Return the forms that agree with the reference in a tail, from the shortest on.

        Errors are relative to the value, or to `least_size` if that is larger.
        """
        right = self.on_ladder(reference)
        is_compared = is_in_tail & np.isfinite(right) & (np.abs(right) < -10 * _LEAST_LOG)
        allowed = _SAME_DIGITS * np.maximum(np.abs(right), least_size)
        agree = [(np.abs(self.on_ladder(x) - right) <= allowed)[is_compared].all() for x in forms]
        return sorted(compress(forms, agree), key=size_of)
