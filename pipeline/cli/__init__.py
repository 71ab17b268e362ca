"""This package is the `censim` command. Each subcommand is a module's `execute` function."""

import _thread
import os
import signal
import sys
import threading
import time
from importlib import import_module
from typing import NoReturn

from pipeline.cli.arguments import parse
from pipeline.model.errors import BrokenCode, IncompleteRun
from pipeline.model.text import printable

INCOMPLETE, BAD_INPUT, INTERRUPTED = 1, 2, 130  # exit statuses


def main() -> NoReturn:
    """Run the subcommand, and turn expected errors into a message and an exit status."""
    arguments = parse(sys.argv[1:])
    signal.signal(signal.SIGTERM, _interrupt)
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, _interrupt)
    sys.unraisablehook = _repeat_lost_interrupt
    # A label may hold characters that the terminal's encoding lacks.
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    resume = ""
    if arguments.command == "run":
        again = "without --overwrite" if arguments.overwrite else "again"
        resume = f" What finished is stored: run the same command {again} to resume."
    try:
        # Each command imports what it needs, so that the light ones start at once.
        status = import_module(f"pipeline.cli.{arguments.command}_command").execute(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # as in `censim ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 0
    except BaseException as error:
        # An interrupt can surface as any error of the code that it landed in.
        if _interrupts:
            status = _fail(f"interrupted.{resume}", INTERRUPTED)
        elif isinstance(error, BrokenCode):
            status = _fail(f"{error}\nCorrect the code first. What finished is stored.", INCOMPLETE)
        elif isinstance(error, MemoryError):
            status = _fail(f"the machine ran out of memory. {error}".strip(), INCOMPLETE)
        elif isinstance(error, SystemExit):
            status = _fail(f"a plug-in ended the command with SystemExit({error})", BAD_INPUT)
        elif isinstance(error, IncompleteRun):
            status = _fail(f"{error}\n{resume.strip()}".strip(), INCOMPLETE)
        elif isinstance(error, import_module("estimators").InputError):
            status = _fail(str(error), BAD_INPUT)
        else:
            raise
    sys.exit(status)


_interrupts: list[float] = []  # the time of each interrupt so far
_SHUTDOWN_SECONDS = 3  # after this long, another interrupt cuts a shutdown short


def _interrupt(*_: object) -> None:
    """Raise KeyboardInterrupt on the first signal. Exit on a later one if shutdown is slow."""
    _interrupts.append(time.monotonic())
    if len(_interrupts) == 1:
        raise KeyboardInterrupt
    if _interrupts[-1] - _interrupts[0] > _SHUTDOWN_SECONDS:
        os._exit(INTERRUPTED)  # this is safe, because files are published atomically


def _repeat_lost_interrupt(lost: "sys.UnraisableHookArgs") -> None:
    """Send an interrupt again if Python has discarded it.

    Python ignores an exception that is raised in a destructor, and Dask runs one for every task.
    """
    if lost.exc_type is not KeyboardInterrupt:
        sys.__unraisablehook__(lost)
        return
    _interrupts.clear()
    threading.Timer(0.01, _thread.interrupt_main, (signal.SIGTERM,)).start()


def _fail(message: str, status: int) -> int:
    """Print an error message, and return the exit status."""
    print(f"censim: {printable(message)}", file=sys.stderr, flush=True)
    return status
