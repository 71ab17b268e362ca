# @package _global_
description: How best to fit grouped losses above a deductible?
source: A thesis chapter names the estimators; the whole design is censim's
seed: 5
replicates: 2000
factors:
  family:
    - {family: lognormal, mu: 9, sigma: 1.5}
    - {family: weibull, shape: 0.7, scale: 20000}
    - {family: pareto, shape: 2.5, scale: 30000}
  scheme: grouped
  spacing: equal_probability
  deductible: [1000, 5000]
  classes: [10, 20]
  n: [100, 300, 1000, 3000]
estimators:
  mle: {method: mle}
  min_chisq: {method: min_chisq}
  cvm: {method: cvm}
baseline: mle
