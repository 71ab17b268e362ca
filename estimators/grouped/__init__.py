"""Estimators for counts in classes."""
