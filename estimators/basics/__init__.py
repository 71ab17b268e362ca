"""This package holds the array types, errors, option checks and registries that all others use."""
