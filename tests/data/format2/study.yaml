seed: 2
replicates: 20
report: false
covariates:
  treated: {bernoulli: 0.5}
factors: {family: weibull, shape: 2, effect: hazard, beta_treated: -0.5, scheme: type2, p: 0.2, n: 30}
targets: [beta_treated]
hypothesis: {beta_treated: 0}
estimators:
  mle: {method: mle, interval: bootstrap, resamples: 40}
  cox: {method: cox}
baseline: cox
