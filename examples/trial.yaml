description: Does adjusting for the baseline value pay?
seed: 1
replicates: 1000
factors:
  mechanism: trial
  n: 100
  correlation: [0.3, 0.8]
  effect: [0, 0.4]
hypothesis: {effect: 0}
estimators:
  unadjusted: {method: regression}
  ancova: {method: regression, adjusted: true}
baseline: unadjusted
