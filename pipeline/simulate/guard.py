"""Whatever a user's scheme or family raises becomes a message that names it."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import estimators
from estimators.basics.errors import InputError

_OWN_FOLDERS = (Path(estimators.__file__).parent, Path(__file__).parent.parent)


@contextmanager
def users_code(what: str, is_used: bool = True) -> Iterator[None]:
    """`what` names the code, as in "scheme: 'mine'". A fault of censim's own is left as it is."""
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        if not is_used:
            raise
        places = [
            f" ({Path(frame.filename).name}, line {frame.lineno})"
            for frame in traceback.extract_tb(error.__traceback__)
            if not any(folder in Path(frame.filename).parents for folder in _OWN_FOLDERS)
            and not frame.filename.endswith("contextlib.py")
        ]
        problem = f"{type(error).__name__}: {error}".removesuffix(": ")
        raise InputError(f"{what} raised {problem}{''.join(places[:1])}") from error
