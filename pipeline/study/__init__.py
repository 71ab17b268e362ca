"""This package turns a study file and its overrides into a validated study."""
