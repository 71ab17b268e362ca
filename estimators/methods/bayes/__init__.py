"""Posterior means of the Weibull scale and shape under independent gamma priors."""
