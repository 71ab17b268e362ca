description: The MLE, spacings, bootstrap and Bayes for a new family, under progressive censoring
replicates: 200
factors:
  family:
    - {family: gie, a: 5, b: 2}
    - {family: power_lindley, a: 1.5, b: 0.8}
  scheme: progressive
  n: 50
  r: [25, 35]
  removals: even
estimators:
  mle: {method: mle}
  mps: {method: mps}
  percentile: {method: mle, interval: bootstrap}
  studentised: {method: mle, interval: bootstrap_t}
  squared: {method: bayes, interval: credible}
  linex: {method: bayes, loss: linex, c: 0.5}
baseline: mle
