seed: 5
replicates: 20
report: false
factors:
  family: [{family: gompertz_free, a: 2, b: 3}, {family: weibull, shape: 2}]
  design: [{scheme: custom, end: 0.85, by: 2}, {scheme: visited, visit_gap: 0.1}]
  n: 30
  start: [0, 0.1]
  at_limit: 0.2
targets: [q0.5, cv, odds]
estimators:
  mle: {method: mle}
  kaplan_meier: {method: kaplan_meier, level: 0.9}
baseline: mle
