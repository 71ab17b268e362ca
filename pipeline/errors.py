"""Errors of a run that are not the input's fault."""


class IncompleteRun(RuntimeError):
    """The run stopped short. What finished is stored, and the same call resumes it."""
