"""Confidence intervals and joint regions."""
