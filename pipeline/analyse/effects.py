"""A regression's coefficients as they are usually reported: with a ratio and a p-value."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from estimators.families import FAMILIES
from estimators.families.targets import COEFFICIENT
from pipeline.analyse.analysis import Analysis


@dataclass(frozen=True)
class Effect:
    """One coefficient. Whatever the method does not give is None."""

    estimate: float
    se: float | None
    limits: tuple[float | None, float | None]
    ratio_name: str  # It is empty where the effect is a shift, and exp(β) means nothing.
    p_value: float | None  # It is that of Wald's two-sided test of 0.

    @property
    @np.errstate(over="ignore")
    def ratio_with_limits(self) -> list[float | None]:
        values = (self.estimate, *self.limits)
        return [float(np.exp(x)) if self.ratio_name and x is not None else None for x in values]


def coefficient_effects(analysis: Analysis, label: str) -> dict[str, Effect]:
    """Return the coefficients of one method's fit, by name."""
    found, intervals = analysis.fits[label], analysis.limits.get(label)
    if not found.effect:
        return {}
    is_shift = found.effect == "time" and not (found.family and FAMILIES[found.family].positive)
    is_posterior = found.usual_interval == "credible"
    limits = intervals.by_target if intervals else {}
    return {
        name: Effect(
            estimate=value,
            se=se,
            limits=limits.get(name, (None, None)),
            ratio_name="" if is_shift else f"{found.effect} ratio",
            p_value=float(2 * ndtr(-abs(value / se))) if se and not is_posterior else None,
        )
        for name, (value, se) in analysis.estimates(label).items()
        if name.startswith(COEFFICIENT)
    }
