# Every key of a study, with its default. docs/studies.md explains them.
defaults:
  - _self_
  - cluster: local

description: ""
source: ""
seed: 1
rng: numpy
replicates: 1000
define: {}
factors: {} # mappings merge, so these start empty
estimators: {}
covariates: {}
exclude: []
targets: []
hypothesis: {}
baseline: null
precision: {}
time_limit: null
report: true
layout: {}
