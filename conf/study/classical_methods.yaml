# @package _global_
description: Maximum likelihood, spacings or a distance, for a two- and a three-parameter family?
source: The design is censim's, in the manner of many papers that propose a family
seed: 6
replicates: 1000
factors:
  family:
    - {family: gen_exponential, shape: [0.5, 2], rate: 1}
    - {family: weibull3, shape: [1.5, 2.5], scale: 1, threshold: 1}
  n: [50, 100, 200]
estimators:
  mle: {method: mle}
  mps: {method: mps}
  least_squares: {method: least_squares}
  weighted_least_squares: {method: weighted_least_squares}
  cvm: {method: cvm}
  anderson_darling: {method: anderson_darling}
baseline: mle
