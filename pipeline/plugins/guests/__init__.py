"""Processes in which users' code runs apart from the worker, so that it can crash or be ended."""
