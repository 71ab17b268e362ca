"""Bayes estimators: of any family, and two for the Weibull under gamma priors."""
