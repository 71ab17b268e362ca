"""Runs a study whose estimator is known by its compiled code. The argument is the folder."""

import sys
from pathlib import Path

import estimators
import pipeline
from estimators import Estimate, Failure, RightCensored, fit, observations

NONE = Failure("no_estimate", "too early")


@estimators.estimator
def own(sample):
    data = RightCensored.sorted(sample.time, observations(sample.time).upper > 0)
    return NONE if sample.time[0] < 0.1 else Estimate(fit(data, "lognormal").estimates)


study = Path(__file__).with_name("script.yaml")
pipeline.run_study(study, ["cluster.workers=1"], out=sys.argv[1])
