"""The options that wrap any estimator. Each is a function from one `Fitter` to another."""
