"""Reduce replicates to performance measures, each with its Monte Carlo standard error."""
