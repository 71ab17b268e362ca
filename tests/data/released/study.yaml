seed: 2
replicates: 30
report: false
factors:
  design:
    - {family: gamma, power: 3, rate: 2, scheme: inspection, every: 0.5}
    - {family: frechet, sigma: 0.3, scheme: hybrid}
    - {family: weibull, shape: 2, scale: 2, scheme: losses, cuts: [1, 1.5, 2.5]}
    - {family: lognormal, scheme: type2, p: 0.2, r: 3}
  n: 25
  interval: 2
  fixed: 0.5
targets: [q0.5]
estimators:
  mle: {method: mle}
  mps: {method: mps}
  bayes: {method: bayes, level: 0.9}
  cox: {method: cox, contender: false}
baseline: mle
