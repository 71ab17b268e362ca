"""This package holds a study and its results as plain data, with limits and text helpers."""
