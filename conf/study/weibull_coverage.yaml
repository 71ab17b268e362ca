# @package _global_
defaults:
  - /estimators: regions
  - _self_

description: Do three Weibull confidence sets cover as promised, and how wide are they?
source: Likitpattanakul (2013), MSc thesis, Chulalongkorn University
seed: 473
replicates: 2000
factors:
  family: weibull
  scale: 1
  scheme: complete
  level: [0.95, 0.99]
  shape: [1, 2, 4]
  n: [10, 30, 100]
targets: [shape, rate, mean, q0.25, q0.5, q0.75]
