description: Does shrinking the Weibull shape pay in small censored samples?

replicates: 500

factors:
  family: weibull
  shape: 2
  scheme: type2
  p: 0.3
  n: [15, 40]

targets: [shape, q0.1]

estimators:
  mle: {method: mle}
  by_two: {method: shrunk}
  by_three: {method: shrunk, offset: 3}

baseline: mle
