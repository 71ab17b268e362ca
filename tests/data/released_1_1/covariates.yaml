seed: 6
covariates:
  arm: {levels: [0, 1]}
  age: {normal: [0, 1]}
  dose: {uniform: [0, 2]}
factors:
  family: lognormal
  design: [{scheme: custom}, {scheme: visited}, {scheme: random_exponential, p: 0.2}]
  beta_arm: 0.7
  n: 60
targets: [beta_arm, beta_age, q0.5]
hypothesis: {beta_arm: 0}
estimators:
  mle: {method: mle}
