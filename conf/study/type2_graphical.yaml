# @package _global_
defaults:
  - /estimators: weighted_graphical
  - _self_

description: Which weights make the best graphical estimator under Type II censoring?
source: Sodram (2012), MSc thesis, Chulalongkorn University
seed: 100
replicates: 5000
factors:
  family: [normal, logistic, sev, lev]
  mu: 0
  sigma: 1
  scheme: type2
  p: [0, 0.1, 0.2, 0.3]
  n: [20, 40, 80, 120]
targets: [mu, sigma]
estimators: # yardsticks: as in the thesis, the winner is the best weighting
  gls: {method: gls, contender: false}
  mle: {method: mle, contender: false}
  mle_oracle: {method: mle_oracle, contender: false}
baseline: ge
