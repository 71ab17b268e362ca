# @package _global_
description: Which interval for the Weibull shape and B10 life, when a test ends with few failures?
source: The design is censim's
seed: 7
replicates: 2000
factors:
  family: weibull
  shape: 1.5
  scale: 100
  scheme: type1
  p: [0.5, 0.8] # the expected share that is still running at the end
  n: [20, 40, 80]
targets: [shape, q0.1]
estimators:
  wald: {method: mle, interval: wald}
  log_wald: {method: mle, interval: log_wald}
  profile: {method: mle, interval: profile}
  bootstrap: {method: mle, interval: bootstrap}
  bootstrap_t: {method: mle, interval: bootstrap_t}
