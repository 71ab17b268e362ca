"""Errors of a run that are not the input's fault."""


class IncompleteRun(RuntimeError):
    """The run stopped short. What finished is stored, and the same call resumes it."""


class BrokenCode(IncompleteRun):
    """The user's code stopped the run, and would do so again."""
