"""The options for intervals and bias correction, which every point estimator takes."""

from dataclasses import dataclass
from typing import Annotated, Literal

from estimators.basics.options import Within
from estimators.families.regression import without_covariates
from estimators.intervals.kinds import INTERVALS, IntervalName
from estimators.samples.kinds import Kind, is_case_of
from estimators.samples.plans import Plan
from estimators.wrapping.options import Procedure

ResampleCount = Annotated[int, Within(20, 100_000, "[]")]
Correction = Literal["none", "bootstrap"]


@dataclass(frozen=True)
class IntervalOptions:
    """The kind of interval, and how a bootstrap is to resample."""

    interval: IntervalName = "wald"
    level: float = 0.95
    resamples: ResampleCount = 1000
    correction: Correction = "none"
    resampling: Literal["parametric", "cases"] | None = None

    @property
    def is_resampled(self) -> bool:
        return INTERVALS[self.interval].needs_resamples or self.correction == "bootstrap"

    @property
    def ignores_selection(self) -> bool:
        """Whether the interval would take a family that was selected as if it had been known."""
        return self.interval != "none" and not INTERVALS[self.interval].needs_resamples

    def resamples_cases(self, procedure: Procedure) -> bool:
        """Tell whether a bootstrap resamples cases. It does by default without a family."""
        if self.resampling:
            return self.resampling == "cases"
        return procedure.method.can("nonparametric") or not procedure.has_population

    def objection(
        self, procedure: Procedure, plan: Plan | None, kinds: tuple[Kind, ...]
    ) -> str | None:
        """Say why the interval or the bootstrap does not apply, or return None.

        `kinds` are those of the data that the method sees.
        """
        if why := INTERVALS[self.interval].objection(procedure, plan):
            return why
        if not self.is_resampled:
            return None
        of_cases, method = self.resamples_cases(procedure), procedure.method
        if not of_cases and not procedure.has_population:
            is_family = without_covariates(procedure.family).parameters or procedure.rivals
            what = "one fit, and by makes several" if is_family else "a family"
            return f"a parametric bootstrap needs {what}. Use resampling: cases"
        needs_plan = "complete" not in kinds and not any(
            is_case_of(kind, wider) for kind in kinds if kind != "type2" for wider in method.data
        )
        if (of_cases or self.interval == "bca") and "type2" in kinds and needs_plan:
            return f"{method.name} needs a Type II sample, and a resample of its cases is none"
        return None
