replicates: 40
report: false
factors: {family: pareto, shape: [1.2, 8], scale: 100, n: 50}
targets: [mean]
estimators:
  mle: {method: mle}
  own: {method: own, family: lognormal}
baseline: mle
