seed: 4
factors:
  family: weibull
  shape: 1.5
  scale: 2
  n: 24
  design:
    - {scheme: type1, time: 2.5}
    - {scheme: type2, r: 15}
    - {scheme: random_exponential, p: 0.3}
    - {scheme: random_uniform, p: 0.7, around: population, spread: 0.2}
    - {scheme: progressive, removals: [first, middle, even], r: 12, group_size: [1, 2]}
    - {scheme: progressive, removals: "(2*4, 0*7, 4)"}
    - {scheme: hybrid, r: 14, time: 2, stop: [first, last]}
    - {scheme: inspection, times: [0.7, 1.5, 2.2, 3], withdrawn: [0, 0.2]}
    - {scheme: detection_limit, limits: [0.5, 1]}
    - {scheme: losses, deductible: 0.3, limit: 4}
    - {scheme: delayed_entry, entry: 1, follow_up: 3}
    - {scheme: per_unit, entries: [0, 0.2], floors: [0.5], ends: [2, 3, 4]}
targets: [shape, sf1]
estimators:
  mle: {method: mle, interval: log_wald}
  known: {method: mle, fixed: {shape: 1.5}, contender: false}
  resampled: {method: mle, interval: bootstrap, resamples: 30}
baseline: mle
