"""The library's error and warning, and helpers that word them."""

import difflib
import functools
import inspect
import numbers
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from types import FrameType
from typing import ParamSpec, TypeVar

_Given = ParamSpec("_Given")
_Result = TypeVar("_Result")


class InputError(ValueError):
    """The data or an option cannot be used. The message names the cause and the remedy."""


class ImputationWarning(UserWarning):
    """The result was produced, but something about it needs the analyst's attention."""


def warn(message: str) -> None:
    """Warn from the first line on the stack that is not the library's own."""
    package = str(Path(__file__).parent)
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ImputationWarning, stacklevel=level)


def listing(names: Iterable[object], most: int = 12) -> str:
    shown = [repr(name) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def unknown(what: str, name: object, choices: Iterable[object], where: str = "") -> InputError:
    """The error for a name that is not among `choices`, with the nearest of them."""
    known = list(choices)
    by_spelling = {str(choice).lower(): choice for choice in known}
    nearest = difflib.get_close_matches(str(name).lower(), by_spelling, n=1)
    hint = f" Did you mean {by_spelling[nearest[0]]!r}?" if nearest else ""
    place = f" in {where}" if where else ""
    return InputError(f"Unknown {what} {name!r}{place}.{hint} Choose from {listing(known)}.")


def explaining_keywords(
    elsewhere: Mapping[str, str],
) -> Callable[[Callable[_Given, _Result]], Callable[_Given, _Result]]:
    """Has a function answer an unknown keyword with the nearest, or with its name `elsewhere`."""

    def decorate(function: Callable[_Given, _Result]) -> Callable[_Given, _Result]:
        known = inspect.signature(function).parameters

        @functools.wraps(function)
        def checked(*args: _Given.args, **kwargs: _Given.kwargs) -> _Result:
            for name in kwargs:
                if name in elsewhere:
                    raise InputError(f"Unknown option {name!r}. Did you mean {elsewhere[name]!r}?")
                require_choice("option", name, known)
            return function(*args, **kwargs)

        return checked

    return decorate


def require_choice(what: str, name: object, choices: Collection[str], where: str = "") -> None:
    if not isinstance(name, str) or name not in choices:
        raise unknown(what, name, choices, where)


def require_whole(option: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{option} must be a whole number of at least {least}, not {value!r}.")
    return int(value)
