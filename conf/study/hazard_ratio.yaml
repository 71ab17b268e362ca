# @package _global_
description: How much does a wrong baseline hazard bias a hazard ratio, and what does Cox's model cost?
source: The example of Morris, White and Crowther (2019), Statistics in Medicine
seed: 9
replicates: 1600
covariates:
  treated: {bernoulli: 0.5}
factors:
  family: weibull
  shape: [1, 1.5]
  rate: 0.1
  effect: hazard
  beta_treated: [0, -0.5]
  scheme: type1
  time: 5
  n: 300
targets: [beta_treated]
hypothesis: {beta_treated: 0}
estimators:
  weibull: {method: mle}
  exponential: {method: mle, family: exponential}
  cox: {method: cox}
baseline: cox
