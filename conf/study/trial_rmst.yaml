description: Does a difference in restricted means have more power than the log-rank test, when hazards are proportional and when they are not?

seed: 2013
replicates: 4000

define:
  targets:
    gain: rmst(24, treated=1) - rmst(24, treated=0)    # in months

covariates:
  treated: {levels: [0, 1]}

factors:
  hazards:
    # Proportional hazards, with ratios of 1 and 0.67.
    - {family: weibull, shape: 1.2, scale: 20, effect: hazard, beta_treated: [0, -0.4]}
    # Lives that are 1.65 times as long. The hazard ratio fades, from 0.46 at one month to 0.81 at 36.
    - {family: lognormal, mu: 2.2, sigma: 1.3, effect: time, beta_treated: [0, 0.5]}
  scheme: custom
  end: min(exponential(0.01), 36 - uniform(0, 12))     # dropout, and a year of accrual
  n: [100, 200, 400]

targets: [gain, beta_treated]
hypothesis: {gain: 0, beta_treated: 0}

estimators:
  logrank: {method: logrank}
  restricted_means: {method: kaplan_meier, by: treated}

baseline: restricted_means
