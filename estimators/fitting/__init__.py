"""What lies between a method and the solver: likelihoods, starting points and existence checks."""
