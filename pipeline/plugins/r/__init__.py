"""Estimators and mechanisms in R. They run in a guest process, whose program is `host.R`."""
