"""These errors are raised when a run stops before it is complete."""


class IncompleteRun(RuntimeError):
    """The run stopped before it was complete.

    `run_study` raises this subclass of `RuntimeError`, for example when its workers are lost. What
    had finished is stored: the same call resumes the run, and `open_run` summarises it so far. If
    your own code stopped the run, correct that first. The command line exits with status 1.

    Examples
    --------
    >>> import censim
    >>> def run_or_inspect(study, out):
    ...     try:
    ...         return censim.run_study(study, out=out)
    ...     except censim.IncompleteRun as error:
    ...         print(error)
    ...         return censim.open_run(out)
    """


class BrokenCode(IncompleteRun):
    """The user's code stopped the run, and would do so again."""
