"""Bayes estimators: `bayes` for any family, and `lindley` and `posterior_mean` for the Weibull."""
