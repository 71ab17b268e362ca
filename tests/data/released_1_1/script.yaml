replicates: 20
report: false
factors: {family: power, a: 2, scheme: seen, n: 10}
targets: [a, twice]
estimators:
  own: {method: own}
