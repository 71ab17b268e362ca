"""Runs a study whose code is known by its compiled form. The argument is the folder."""

import sys
from pathlib import Path

import censim
from censim import Estimate, Family, Mechanism, Scheme, fit, observations


@censim.family
class Power(Family):
    parameters = ("a",)
    support = (0, 1)

    def pdf(self, x, a):
        return a * x ** (a - 1)

    def cdf(self, x, a):
        return x**a


@censim.scheme
class Seen(Scheme):
    def observe(self, source):
        return censim.RightCensored.smallest(source.lifetimes(), source.n)


@censim.target
def twice(distribution):
    return 2 * distribution["mean"]


@censim.estimator
def own(sample, family):
    assert not isinstance(sample, Mechanism)
    return Estimate(fit(observations(sample.time), family).estimates)


study = Path(__file__).with_name("script.yaml")
censim.run_study(study, ["cluster.workers=1"], out=sys.argv[1])
