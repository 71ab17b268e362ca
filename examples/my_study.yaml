description: Does a correction or bagging improve the Weibull MLE in small samples?
seed: 7
replicates: 1000
factors:
  family: weibull
  shape: 2
  scale: 100
  scheme: type2
  p: [0, 0.4]
  n: [10, 20, 40]
targets: [shape, q0.1]
estimators:
  mle: {method: mle}
  gls: {method: gls}
  corrected: {method: corrected_mle}
  bagged: {method: bagged_mle, resamples: 30}
baseline: mle
