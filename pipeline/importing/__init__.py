"""Replicates that were computed elsewhere, as a run."""
