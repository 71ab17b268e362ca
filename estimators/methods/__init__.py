"""The estimators, one file or folder each."""
