"""What the user says about a file, checked."""

import codecs
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from bayesimp.errors import InputError, require_choice, require_whole, unknown
from bayesimp.files.wording import option

Codes = Mapping[str | None, frozenset[str]]  # by column; None stands for every column
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class Options:
    na: Codes
    not_na: Codes
    text: frozenset[str]
    numeric: frozenset[str]
    decimal: str | None
    dates: str | None
    encoding: str | None
    delimiter: str | None
    skip: int | None
    header: bool
    sheet: str | int | None
    labels: bool
    censored: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        for name, choices in (("decimal", (".", ",")), ("dates", ("dmy", "mdy"))):
            if getattr(self, name) is not None:
                require_choice("value", getattr(self, name), choices, option(name))
        if self.skip is not None:
            require_whole(option("skip").rstrip("="), self.skip, 0)
        if self.encoding is not None:
            _require_encoding(self.encoding)
        for name in self.text & self.censored:
            raise InputError(
                f"{name!r} is in both {option('text')} and {option('censored')}. Remove one."
            )
        for name in self.text & self.numeric:
            raise InputError(
                f"{name!r} is in both {option('text')} and {option('numeric')}. Remove one."
            )

    def missing_codes(self, column: str) -> frozenset[str]:
        return _for_column(self.na, column) - self.kept_codes(column)

    def kept_codes(self, column: str) -> frozenset[str]:
        return _for_column(self.not_na, column)

    def require_columns(self, names: Collection[str]) -> None:
        for setting in ("na", "not_na", "text", "numeric", "censored"):
            for name in getattr(self, setting):
                if name is not None and name not in names:
                    raise unknown("column", name, names, option(setting))


def words(given: Any) -> frozenset[str]:
    """One value or several, as text."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    items = () if given is None else given if several else [given]
    return frozenset(str(item).strip() for item in items)


def codes(given: Any) -> Codes:
    if isinstance(given, Mapping):
        return {None if name is None else str(name): words(given[name]) for name in given}
    return {None: words(given)}


def one_character(delimiter: Any) -> str | None:
    if delimiter is None:
        return None
    character = _DELIMITER_NAMES.get(str(delimiter).lower(), str(delimiter))
    if len(character) != 1 or character in '"\r\n':
        raise InputError(
            f"{option('delimiter')} takes one character, 'tab' or 'space', not {delimiter!r}."
        )
    return character


def _for_column(given: Codes, column: str) -> frozenset[str]:
    return given.get(None, frozenset()) | given.get(column, frozenset())


def _require_encoding(name: str) -> None:
    try:
        "".encode(codecs.lookup(name).name)
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"Unknown encoding {name!r}. Give one such as {option('encoding', 'utf-8')}, "
            "cp1252, latin-1 or shift_jis."
        ) from None
