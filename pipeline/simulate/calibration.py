"""This module identifies the critical values that a run simulates once for all its workers."""

from typing import NamedTuple

from estimators.intervals.regions.calibration import level_kind
from estimators.samples.plans import Plan
from pipeline.model.study import Candidate, Scenario
from pipeline.simulate.definitions import Definitions


class Calibration(NamedTuple):
    """The inputs that determine one simulated critical value of a confidence region."""

    method: str
    family: str
    plan: Plan
    level: float
    code_digest: str

    @classmethod
    def of(
        cls, candidate: Candidate, scenario: Scenario, definitions: Definitions
    ) -> "Calibration | None":
        """Return the calibration that an estimator needs in a scenario, if it needs one."""
        design, settings = scenario.design, {**candidate.defaults, **candidate.settings(scenario)}
        if not definitions.method(candidate.method).calibrate or design.plan is None:
            return None
        if level_kind(settings["critical"], design.plan) != "exact":
            return None
        code = candidate.code_digest + design.code_digest
        return cls(candidate.method, settings["family"], design.plan, settings["level"], code)

    def simulate(self, definitions: Definitions) -> float:
        """Simulate the critical value and return it."""
        calibrate = definitions.method(self.method).calibrate
        assert calibrate is not None
        return calibrate(definitions.family(self.family), self.plan, self.level)

    def __str__(self) -> str:
        """Return the key under which manifests store the value. It is part of the format."""
        parts = {
            "method": self.method,
            "family": self.family,
            "n": self.plan.n,
            "failures": self.plan.failures,
            "level": self.level,
            "edition": self.code_digest,
            "withdrawals": self.plan.early,
        }
        return " ".join(f"{name}={value}" for name, value in parts.items() if value)
