# @package _global_
description: How well is P(stress < strength) estimated from two adaptive progressive tests, and which interval holds?
seed: 10
replicates: 500
define:
  targets:
    # With a common shape the hazards are proportional, and the stress is the lower with this chance.
    reliability: {formula: 1/(1 + exp(beta_strength)), range: unit}
covariates:
  strength: {levels: [0, 1]} # 0 marks a stress, and 1 a strength
factors:
  family: weibull
  shape: 2
  scale: 1
  effect: hazard
  beta_strength: [0, -1.5]
  by: strength # each sample is a test of n/2 units, with its own r failures
  size: [{n: 40, r: 10}, {n: 80, r: 30}]
  scheme: progressive
  removals: even
  time: [0.5, 1]
  stop: adaptive
targets: [reliability, shape]
estimators:
  mle: {method: mle}
  profile: {method: mle, interval: profile}
  bootstrap: {method: mle, interval: bootstrap, resamples: 200}
baseline: mle
