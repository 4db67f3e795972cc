"""Messages name an option as the reader would type it: a keyword, or the command's flag."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from typing import Any

from bayesimp.errors import InputError

_AS_FLAGS = ContextVar("as_flags", default=False)
_REPEATABLE = {"censored", "text", "numeric"}
_IMPUTE_FLAGS = {"m": "-m", "models": "--model"}
_DISTRIBUTIONS = {"python_calamine": "python-calamine", "pyarrow.parquet": "pyarrow"}


@contextmanager
def naming_flags() -> Iterator[None]:
    token = _AS_FLAGS.set(True)
    try:
        yield
    finally:
        _AS_FLAGS.reset(token)


def option(name: str, value: object = None) -> str:
    """`dates='dmy'` in the library and `--dates dmy` in the command."""
    if not _AS_FLAGS.get():
        shown = [value] if name in _REPEATABLE else value
        return f"{name}=" if value is None else f"{name}={shown!r}"
    flag = name.replace("_", "-")
    if value is None or isinstance(value, bool):
        return f"--no-{flag}" if value is False else f"--{flag}"
    return f"--{flag} {shlex.quote(str(value))}"


def under_command() -> bool:
    return _AS_FLAGS.get()


def keyword(name: str) -> str:
    """An option of `impute`, bare as in "list it in ignore"."""
    return _IMPUTE_FLAGS.get(name, f"--{name}") if _AS_FLAGS.get() else name


def code_option(name: str, column: str, code: str) -> str:
    """For one column, because the 99 that means missing in one is a real value in another."""
    return option(name, f"{column}={code}") if _AS_FLAGS.get() else f"{name}={ {column: [code]} }"


def require_library(module: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        name = _DISTRIBUTIONS.get(module, module)
        raise InputError(f"{purpose} needs {name}. Install it with: pip install {name}") from None


@contextmanager
def reading_as(kind: str, name: str) -> Iterator[None]:
    """Whatever another library raises over a damaged file becomes an `InputError`."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"Can't read {name} as {kind} ({error}). Check that the file is whole, has no "
            "password and has the right extension, or save it again."
        ) from None
