"""What a column's words could be, before the rest of the file is consulted."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesimp.errors import InputError, warn
from bayesimp.files.cells import MISSING, Cells, means_missing, means_total
from bayesimp.files.censored import read_limits
from bayesimp.files.dates import read_date
from bayesimp.files.durations import read_duration
from bayesimp.files.numerals import read_numeral
from bayesimp.files.options import Options
from bayesimp.files.wording import code_option, option

NUMBERS, DATES, DURATIONS, TRUTHS, TEXT = "numbers", "dates", "durations", "truth values", "text"
_TRUTHS = {"true": True, "false": False}
_FEW_WORDS = 3


@dataclass(frozen=True, eq=False)
class Evidence:
    kind: str
    cells: Cells  # for text, still with the words that usually mean missing
    parsed: list[Any] = field(default_factory=list)  # one for each word
    spells_na: bool = False


def examine(cells: Cells, options: Options) -> Evidence:
    cells = cells.without(options.missing_codes(cells.name))
    if cells.name in options.text:
        return Evidence(TEXT, cells)
    blanks = {word for word in cells.words if word in MISSING or means_missing(word)}
    # Keeping the country NA everywhere must not turn every column of numbers into text.
    if blanks & options.not_na.get(cells.name, frozenset()):
        return Evidence(TEXT, cells)
    values = cells.without(blanks)
    forced, spells_na = cells.name in options.numeric, "NA" in blanks
    numerals = [read_numeral(word, cells.exact) for word in values.words]
    if not forced and any(numeral and numeral.padded for numeral in numerals):
        _warn_of_padded_decimals(values, numerals)
        return Evidence(TEXT, cells)
    if not values.words and not forced and not blanks <= MISSING:
        return Evidence(TEXT, cells)
    if _holds(NUMBERS, values, numerals, forced):
        return Evidence(NUMBERS, values, numerals, spells_na)
    if all(word.lower() in _TRUTHS for word in values.words):
        return Evidence(TRUTHS, values, [_TRUTHS[word.lower()] for word in values.words], spells_na)
    if any(map(read_date, values.words[:100])):
        dates = [read_date(word) for word in values.words]
        if _holds(DATES, values, dates, forced=False):
            return Evidence(DATES, values, dates, spells_na)
    if read_duration(values.words[0]) is not None:
        durations = [read_duration(word) for word in values.words]
        if all(duration is not None for duration in durations):
            return Evidence(DURATIONS, values, durations, spells_na)
    return Evidence(TEXT, cells)


def _holds(kind: str, cells: Cells, parsed: list[Any], forced: bool) -> bool:
    """Whether every word is of this kind. A few strays among many that are raise an error."""
    stray = np.array([value is None for value in parsed], dtype=bool)
    if not stray.any():
        return True
    counts, first = cells.counts(), int(stray.argmax())
    share = counts[stray].sum() / counts.sum()
    few_words = stray.sum() <= _FEW_WORDS and (share <= 0.5 or (~stray).sum() >= 10 * stray.sum())
    if forced or few_words or share <= 0.05:
        raise _stray_error(kind, cells, first, int(counts[stray].sum()), forced)
    advice = (
        _as_censored(cells, np.flatnonzero(stray)) if kind == NUMBERS and not stray.all() else ""
    )
    if advice:
        warn(f"Column {cells.name!r} is read as text.{advice}")
    elif share <= 0.5:
        warn(
            f"Column {cells.name!r} is read as text: most of it is {kind}, but it has "
            f"{stray.sum():,} other values, such as {cells.quote(first)}. List those that mean "
            f"missing in {option('na')}, or confirm with {option('text', cells.name)}."
        )
    return False


def _as_censored(cells: Cells, places: Iterable[int]) -> str:
    """Read as plain missing, such cells would be imputed on the wrong side of their limit."""
    word = next(
        (cells.words[p] for p in itertools.islice(places, 5000) if read_limits(cells.words[p])),
        None,
    )
    return (
        f" If {word!r} gives the limits of a value, read the column with "
        f"{option('censored', cells.name)}. For categories, use {option('text', cells.name)}."
    ) * (word is not None)


def _stray_error(kind: str, cells: Cells, place: int, count: int, forced: bool) -> InputError:
    word, others = cells.words[place], f" (and {count - 1:,} more such cells)" * (count > 1)
    found = f"Column {cells.name!r} holds {kind}, but has {cells.quote(place)}{others}."
    if word == cells.name or means_total(word):
        return InputError(f"{found} That row looks like a total or a second header. Delete it.")
    if kind == NUMBERS and (advice := _as_censored(cells, range(len(cells.words)))):
        return InputError(found + advice)
    as_text = f", or keep the column as categories with {option('text', cells.name)}"
    return InputError(
        f"{found} Correct it, or read it as missing with "
        f"{code_option('na', cells.name, word[:60])}{'' if forced else as_text}."
    )


def _warn_of_padded_decimals(cells: Cells, numerals: list[Any]) -> None:
    """007 is plainly a code. 07.5 could be a measurement, or a diagnosis."""
    if all(numerals) and not all(word.isdigit() for word in cells.words):
        first = next(place for place, numeral in enumerate(numerals) if numeral.padded)
        warn(
            f"Column {cells.name!r} is read as text, because of the leading zero of "
            f"{cells.quote(first)}. Settle it with {option('numeric', cells.name)} or "
            f"{option('text', cells.name)}."
        )
