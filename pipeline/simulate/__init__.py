"""Draw a scenario's samples from seeded streams, and run its estimators on them."""
