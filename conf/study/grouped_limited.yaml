# @package _global_
defaults:
  - /estimators: capped_losses
  - _self_

description: How best to fit grouped losses with a deductible and a policy limit?
source: A thesis chapter; the true parameters, the meaning of p and the replicates are censim's
seed: 4
replicates: 1000
factors:
  family:
    - {family: weibull, shape: 0.7}
    - {family: lognormal, sigma: 1.5}
  scheme: grouped
  above_limit: capped
  deductible: [1000, 2000]
  limit: [100000, 150000, 200000]
  p: [0.05, 0.1, 0.15, 0.2, 0.25, 0.3] # P(X > limit | X > deductible), which sets the location
  n: [100, 300, 500, 700, 1000]
targets:
  - weibull: [shape, rate]
  - lognormal: [mu, sigma]
baseline: mle
layout:
  split: [family, deductible, limit]
