seed: 3
replicates: 20
report: false
factors: {family: pareto, shape: 4, scheme: progressive, removals: "(3, 0*10, 2)"}
targets: [shape, q0.9]
estimators:
  mle: {method: mle, at_limit: use}
  weibull: {method: mle, family: weibull, interval: profile}
baseline: mle
