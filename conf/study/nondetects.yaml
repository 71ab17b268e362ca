description: Which estimator of a mean concentration should be used when some values are below a detection limit?

seed: 2012
replicates: 2000

factors:
  truth:                      # Both have a coefficient of variation of 1.3.
    - {family: lognormal, mu: 1, sigma: 1}
    - {family: gamma, shape: 0.58, scale: 7.7}
  scheme: detection_limit
  p: [0.1, 0.4, 0.7]
  n: [20, 50, 200]

targets: [mean]

estimators:                   # The lognormal is the right family for one truth, and wrong for the other.
  full_data: {method: empirical, preprocess: full_data}
  half_limit: {method: empirical, preprocess: substitute}
  at_limit: {method: empirical, preprocess: substitute, fraction: 1}
  kaplan_meier: {method: kaplan_meier}
  ros: {method: ros, family: lognormal}
  mle: {method: mle, family: lognormal}
  mle_by_aic: {method: mle, families: [lognormal, gamma], interval: none}

baseline: full_data
