"""A study and its results as plain data, with their limits and wording."""
