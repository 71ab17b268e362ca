seed: 8
replicates: 20
report: false
factors:
  family:
    - {family: weibull, shape: 1.5, n: 20, r: 4}
    - {family: exp_weibull, power: 2, shape: 1.5, n: 100, r: 50}
  scheme: type2
targets: [shape, q0.5]
estimators:
  mle: {method: mle}
  lognormal: {method: mle, family: lognormal}
  bayes: {method: bayes, family: weibull, interval: credible}
baseline: mle
