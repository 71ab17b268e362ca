seed: 7
replicates: 20
report: false
factors: {mechanism: trial, n: 15, effect: [0, 0.5], preprocess: [false, true]}
hypothesis: {effect: 0}
estimators:
  plain: {method: empirical}
  shrunk: {method: empirical, adjust: 0.9}
baseline: plain
