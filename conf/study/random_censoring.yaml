# @package _global_
defaults:
  - /estimators: weibull_bayes
  - _self_

description: Least squares, maximum likelihood or Bayes for randomly censored Weibull data?
source: Chaiprasithikul and Duangsaphon, Thammasat University
seed: 1678
replicates: 1000
factors:
  family: weibull
  scale: 2
  shape: [1, 2]
  scheme: random_uniform
  p: [0.3, 0.5, 0.7, 0.9] # the quantile around which censoring falls: more p, less censoring
  n: [10, 20, 50, 100]
targets: [scale, shape]
baseline: mle
