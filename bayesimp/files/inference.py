"""A sheet of words as a frame. What one column leaves open, the others may settle."""

import re
import unicodedata
from dataclasses import dataclass

import pandas as pd

from bayesimp.errors import InputError, warn
from bayesimp.files import dates, numerals
from bayesimp.files.cells import MISSING, Cells, Sheet
from bayesimp.files.durations import to_durations
from bayesimp.files.evidence import DATES, DURATIONS, NUMBERS, TRUTHS, Evidence, examine
from bayesimp.files.options import Options
from bayesimp.files.wording import code_option, option

_PLACE_CODE = re.compile(r"[A-Z]{2}|EMEA|APAC|LATAM")
_MOST_LEVELS_COMPARED = 1000  # a column with more is free text


@dataclass(frozen=True)
class Habits:
    """How the file as a whole is written."""

    marks: set[str]
    orders: set[str]
    spells_na: bool
    delimiter: str | None


def infer(sheet: Sheet, options: Options) -> dict[str, pd.Series]:
    spelled = {n: examine(c, options) for n, c in sheet.columns.items() if isinstance(c, Cells)}
    habits = _habits(sheet, list(spelled.values()))
    return {
        name: _typed(spelled[name], habits, options)
        if name in spelled
        else numerals.narrowed(column)
        for name, column in sheet.columns.items()
    }


def _habits(sheet: Sheet, columns: list[Evidence]) -> Habits:
    marks = numerals.marks(n for c in columns if c.kind == NUMBERS for n in c.parsed)
    orders = dates.orders(d for c in columns if c.kind == DATES for d in c.parsed)
    return Habits(
        marks.union(sheet.decimal or "") - {numerals.EITHER},
        orders - {dates.EITHER},
        sheet.spells_na or any(column.spells_na for column in columns),
        sheet.delimiter,
    )


def _typed(evidence: Evidence, habits: Habits, options: Options) -> pd.Series:
    if evidence.kind == NUMBERS:
        return _numbers(evidence, habits, options)
    if evidence.kind == DATES:
        return _dates(evidence, habits, options)
    if evidence.kind == DURATIONS:
        return evidence.cells.spread(to_durations(evidence.parsed))
    if evidence.kind == TRUTHS:
        return numerals.narrowed(evidence.cells.spread(pd.array(evidence.parsed, "boolean")))
    cells = evidence.cells
    missing = MISSING - options.kept_codes(cells.name)
    if "NA" in missing and _na_is_a_place(cells, habits):
        missing -= {"NA"}
    cells = cells.without(missing)
    if cells.name not in options.text and len(cells.words) <= _MOST_LEVELS_COMPARED:
        _warn_of_respellings(cells)
    return cells.as_text()


def _warn_of_respellings(cells: Cells) -> None:
    """Male and male are left as two categories, since mg and Mg may really be two."""
    first_spelled: dict[str, int] = {}
    for place, word in enumerate(cells.words):
        gist = unicodedata.normalize("NFKC", word).casefold().replace("’", "'").replace("–", "-")
        first = first_spelled.setdefault(" ".join(gist.rstrip(".").split()), place)
        if first != place:
            warn(
                f"Column {cells.name!r} has both {cells.quote(first)} and {cells.quote(place)}, "
                "which count as two categories. If they are one, spell them alike."
            )
            return


def _na_is_a_place(cells: Cells, habits: Habits) -> bool:
    """Among codes such as DE and FR, NA may be Namibia or North America."""
    others = [word for word in cells.words if word not in MISSING]
    if "NA" not in cells.words or not others or not all(map(_PLACE_CODE.fullmatch, others)):
        return False
    found = f"Column {cells.name!r} has {cells.quote(cells.words.index('NA'))}"
    if habits.spells_na and "" not in cells.words:
        warn(
            f"{found}, read as missing like NA elsewhere in the file. If it is a code like "
            f"{others[0]!r}, keep it with {code_option('not_na', cells.name, 'NA')}."
        )
        return False
    warn(
        f"{found}, kept as a code like {others[0]!r}. If it means missing, say so with "
        f"{code_option('na', cells.name, 'NA')}."
    )
    return True


def _numbers(evidence: Evidence, habits: Habits, options: Options) -> pd.Series:
    cells, mark = evidence.cells, _decimal_mark(evidence, habits, options)
    _check_units(evidence)
    values = numerals.to_numbers([numeral.plain(mark) for numeral in evidence.parsed])
    if values is None and cells.name in options.numeric:
        values = pd.Series([float(numeral.plain(mark)) for numeral in evidence.parsed]).to_numpy()
    if values is None:
        return cells.as_text()  # identifiers too long for 64 bits
    return numerals.narrowed(cells.spread(values if values.dtype.kind == "f" else pd.array(values)))


def _decimal_mark(evidence: Evidence, habits: Habits, options: Options) -> str:
    cells, needed = evidence.cells, [numeral.mark for numeral in evidence.parsed]
    own = [mark for mark in ".," if mark in needed]
    if options.decimal:
        return _as_told("decimal", options.decimal, own, needed, cells)
    if len(own) == 2:
        raise InputError(
            f"Column {cells.name!r} mixes decimal marks: it has {cells.quote(needed.index('.'))} "
            f"and {cells.quote(needed.index(','))}. Correct one, or keep the column as categories "
            f"with {option('text', cells.name)}."
        )
    if own == [","] and ("." in habits.marks or habits.delimiter == ","):
        warn(
            f"Column {cells.name!r} has {cells.quote(needed.index(','))}, read with a decimal "
            f"comma. If it is a list of codes, keep it with {option('text', cells.name)}."
        )
    if own or numerals.EITHER not in needed:
        return own[0] if own else "."
    if len(habits.marks) == 1:
        return next(iter(habits.marks))
    return _assumed_mark(cells, needed, habits.delimiter)


def _as_told(setting: str, told: str, own: list[str], needed: list[str], cells: Cells) -> str:
    """The user's setting, unless one of the column's own words needs the other."""
    for other in set(own) - {told}:
        raise InputError(
            f"Column {cells.name!r} has {cells.quote(needed.index(other))}, which does not go "
            f"with {option(setting, told)}. Correct it, or drop the option."
        )
    return told


def _assumed_mark(cells: Cells, needed: list[str], delimiter: str | None) -> str:
    open_words = [place for place, mark in enumerate(needed) if mark == numerals.EITHER]
    doubt = (
        f"Column {cells.name!r} has {cells.quote(open_words[0])}, and the file does not show "
        "whether that mark sets off decimals or thousands."
    )
    if delimiter == ";" or any("," in cells.words[place] for place in open_words):
        raise InputError(
            f"{doubt} Name the decimal mark with {option('decimal', '.')} or "
            f"{option('decimal', ',')}."
        )
    if delimiter != ",":
        warn(f"{doubt} It is read as decimals. For thousands, use {option('decimal', ',')}.")
    return "."


def _check_units(evidence: Evidence) -> None:
    cells, units = evidence.cells, [numeral.unit for numeral in evidence.parsed]
    # A currency is often written on some cells only, but 0.5 beside 50% could be either.
    kinds = list(dict.fromkeys(unit for unit in units if unit or "%" in units))
    if len(kinds) > 1:
        first, second = (cells.quote(units.index(unit)) for unit in kinds[:2])
        raise InputError(
            f"Column {cells.name!r} mixes units: it has {first} and {second}. Put it in one unit, "
            f"or keep it as categories with {option('text', cells.name)}."
        )
    if kinds:
        example = cells.quote(units.index(kinds[0]))
        warn(f"Column {cells.name!r} is read as numbers without the {kinds[0]} of {example}.")


def _dates(evidence: Evidence, habits: Habits, options: Options) -> pd.Series:
    cells, order = evidence.cells, _day_order(evidence, habits, options)
    as_text = f"keep the column as categories with {option('text', cells.name)}"
    zoned = [bool(date.zone) for date in evidence.parsed]
    if any(zoned) and not all(zoned):
        raise InputError(
            f"Column {cells.name!r} has a time zone on {cells.quote(zoned.index(True))} but none "
            f"on {cells.quote(zoned.index(False))}. Write them alike, or {as_text}."
        )
    try:
        times = dates.to_times(evidence.parsed, order)
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"Column {cells.name!r} has a date that pandas can't hold ({error}). Read it as "
            f"missing with {option('na')}, or {as_text}."
        ) from None
    if any(date.short_year for date in evidence.parsed):
        warn(
            f"Column {cells.name!r} has years of two digits, read as running from "
            f"{times.year.min()} to {times.year.max()}. If that is wrong, write them in full."
        )
    return cells.spread(times)


def _day_order(evidence: Evidence, habits: Habits, options: Options) -> str:
    cells, needed = evidence.cells, [date.order for date in evidence.parsed]
    own = [order for order in ("dmy", "mdy") if order in needed]
    if options.dates:
        return _as_told("dates", options.dates, own, needed, cells)
    if len(own) == 2:
        raise InputError(
            f"Column {cells.name!r} has the day first in {cells.quote(needed.index('dmy'))} and "
            f"the month first in {cells.quote(needed.index('mdy'))}. Write them alike, or keep "
            f"the column as categories with {option('text', cells.name)}."
        )
    if own or dates.EITHER not in needed:
        return own[0] if own else "dmy"
    if len(habits.orders) == 1:
        return next(iter(habits.orders))
    if all(date.dotted for date in evidence.parsed):
        return "dmy"  # wherever dates are written with dots, the day comes first
    raise InputError(
        f"Column {cells.name!r} has {cells.quote(needed.index(dates.EITHER))}, and the file does "
        f"not show whether the day or the month comes first. Say which with "
        f"{option('dates', 'dmy')} or {option('dates', 'mdy')}."
    )
