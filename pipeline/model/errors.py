"""These errors are raised when a run stops before it is complete."""


class IncompleteRun(RuntimeError):
    """The run stopped short. What finished is stored, and the same call resumes it."""


class BrokenCode(IncompleteRun):
    """The user's code stopped the run, and would do so again."""
