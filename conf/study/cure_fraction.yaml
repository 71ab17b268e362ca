# @package _global_
description: How much follow-up does it take to estimate a cured share?
seed: 11
replicates: 500
define:
  families:
    cured:
      parameters: {cure: unit, shape: positive, scale: positive}
      sf: cure + (1 - cure)*exp(-(x/scale)^shape)
factors:
  family: cured
  cure: [0.2, 0.5]
  shape: 1.5
  scale: 1 # so 63% of those who will fail have done so by time 1, and 99.4% by time 3
  n: 200
  scheme: custom
  follow_up: [0.5, 1, 2, 4]
  end: follow_up + uniform(0, 1) # patients enter over one unit of time, and are then followed
targets: [cure, sf1]
estimators:
  mle: {method: mle, at_limit: use} # a best fit with no one cured counts as a share of 0
  profile: {method: mle, at_limit: use, interval: profile}
baseline: mle
layout: {x: follow_up}
