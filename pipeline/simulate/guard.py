"""This module turns an exception in the user's code into a message that names that code."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import estimators
from estimators.basics.errors import InputError

_CENSIM_FOLDERS = (Path(estimators.__file__).parent, Path(__file__).parent.parent)


@contextmanager
def reporting_user_errors(what: str, is_used: bool = True) -> Iterator[None]:
    """Re-raise an exception as an InputError that gives the first line outside censim.

    `what` names the code, as in "scheme: 'mine'". If `is_used` is false, no user's code is
    involved, so the exception is a fault of censim's and passes unchanged.
    """
    try:
        yield
    except (InputError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        if not is_used:
            raise
        places = [
            f" ({Path(frame.filename).name}, line {frame.lineno})"
            for frame in traceback.extract_tb(error.__traceback__)
            if not any(folder in Path(frame.filename).parents for folder in _CENSIM_FOLDERS)
            and not frame.filename.endswith("contextlib.py")
        ]
        problem = f"{type(error).__name__}: {error}".removesuffix(": ")
        raise InputError(f"{what} raised {problem}{''.join(places[:1])}") from error
