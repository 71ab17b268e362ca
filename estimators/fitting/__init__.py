"""Bring a family and a batch to the solver: likelihoods, starts and existence."""
