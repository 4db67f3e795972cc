"""The `bayesimp` command.

A subcommand is a module with `add_arguments(parser)` and `run(arguments)`, listed in `SUBCOMMANDS`.
It imports pandas and JAX inside `run`, so that `--help` answers at once.
"""

import argparse
import atexit
import gc
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from bayesimp.cli import compare, impute, inspect
from bayesimp.errors import ImputationWarning, InputError
from bayesimp.files.wording import naming_flags
from bayesimp.version import __version__

SUBCOMMANDS = {"impute": impute, "inspect": inspect, "compare": compare}
_BAD_INPUT, _INTERRUPTED = 2, 130
_OBJECTS_BETWEEN_COLLECTIONS = 500_000


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    arguments = _parser().parse_args(argv)
    if argv is None:
        # The process is ours. Collecting among JAX's many objects would slow its start and exit.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
    try:
        with naming_flags(), _plain_warnings(), _stopping_cleanly():
            SUBCOMMANDS[arguments.subcommand].run(arguments)
    except InputError as error:
        return _fail(str(error))
    except OSError as error:
        about = f" ({os.fsdecode(error.filename2 or error.filename)})" if error.filename else ""
        return _fail(f"{error.strerror or error}{about}.")
    except MemoryError:
        return _fail("Out of memory. Lower -m, or leave columns out with --ignore.")
    except KeyboardInterrupt:
        return _fail("Interrupted.", _INTERRUPTED)
    return 0


def _parser() -> argparse.ArgumentParser:
    # Without abbreviations, a new flag can't break a script that shortened an old one.
    parser = argparse.ArgumentParser(
        prog="bayesimp", description="Multiple imputation of a table.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"bayesimp {__version__}")
    choices = parser.add_subparsers(dest="subcommand", required=True, metavar="COMMAND")
    for name, module in SUBCOMMANDS.items():
        about = module.__doc__
        module.add_arguments(
            choices.add_parser(name, help=about, description=about, allow_abbrev=False)
        )
    return parser


def _fail(message: str, status: int = _BAD_INPUT) -> int:
    print(f"error: {message}", file=sys.stderr)
    return status


@contextmanager
def _plain_warnings() -> Iterator[None]:
    shown: set[str] = set()

    def show(message: Warning | str, *where: Any, **more: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    with warnings.catch_warnings(action="always", category=ImputationWarning):
        warnings.showwarning = show
        yield


@contextmanager
def _stopping_cleanly() -> Iterator[None]:
    """A scheduler's request to stop acts like Ctrl-C, which removes unfinished files."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
