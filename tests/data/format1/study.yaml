seed: 1
replicates: 12
report: false
factors:
  design:
    - {family: weibull, shape: 2, scale: 3, scheme: type2, p: 0.25}
    - {family: lognormal, sigma: 0.5, scheme: random_exponential, p: 0.7}
  n: 8
  level: 0.9
targets: [sigma, q0.1]
estimators:
  up: {method: graphical, weights: increasing, w: 4}
  mle: {method: mle}
  set: {method: likelihood_ratio, critical: chi2}
baseline: mle
