"""Dates and times as people write them."""

import datetime
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

EITHER = "either"
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3], "sept" if number == 9 else name)
}
_CLOCK = (
    r"(?:(?:T|,?\s+|:)(?P<hour>\d\d?):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?P<fraction>[.,]\d{1,9})?)?\s*(?P<half>[ap]\.?m\.?)?"
    r"\s*(?P<zone>Z|UTC|GMT|[-+](?:[01]\d|2[0-3])(?::?[0-5]\d)?)?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<year>\d{4}|\d\d)"
_NAMED = r"(?P<month>[a-z]{3,9})\.?"
_SPELLINGS = [
    re.compile(spelling + _CLOCK, re.IGNORECASE | re.ASCII)
    for spelling in (
        r"(?P<year>\d{4})(?P<joint>[-/.])(?P<month>\d\d?|[a-z]{3})(?P=joint)(?P<day>\d\d?)",
        rf"(?P<first>\d\d?)(?P<joint>[-/])(?P<then>\d\d?)(?P=joint){_YEAR}",
        r"(?P<first>\d\d?)(?P<joint>\.) ?(?P<then>\d\d?)\. ?(?P<year>\d{4})",
        # With a short year, only in full: 1.2.10 is more likely a version or a section.
        r"(?P<first>\d\d)(?P<joint>\.)(?P<then>\d\d)\.(?P<year>\d\d)",
        rf"{_WEEKDAY}{_DAY}\.?[-/ ]?{_NAMED}[-/, ]{{0,2}}{_YEAR}",
        rf"{_WEEKDAY}{_NAMED}[-/ ]{_DAY}[-/, ]{{1,2}}{_YEAR}",
    )
]
_LAST_SHORT_YEAR = 68  # as in POSIX: 68 is 2068 and 69 is 1969


@dataclass(slots=True)
class Date:
    readings: dict[str, str]  # in ISO 8601, for each order of day and month that is possible
    zone: str
    short_year: bool
    dotted: bool

    @property
    def order(self) -> str | None:
        """The order that it needs, EITHER if the two give different days, or else None."""
        if len(self.readings) == 1:
            return next(iter(self.readings))
        return EITHER if self.readings["dmy"] != self.readings["mdy"] else None


def read_date(word: str) -> Date | None:
    word = word.replace("\u202f", " ").replace("\u00a0", " ")
    match = next(filter(None, (spelling.fullmatch(word) for spelling in _SPELLINGS)), None)
    if match is None:
        return None
    parts = match.groupdict()
    year = int(parts["year"])
    if short_year := len(parts["year"]) == 2:
        year += 2000 if year <= _LAST_SHORT_YEAR else 1900
    if "first" in parts:
        first, then = int(parts["first"]), int(parts["then"])
        days = {"dmy": (then, first), "mdy": (first, then)}
    else:
        named = parts["month"].lower()
        month = int(named) if named.isdigit() else _MONTHS.get(named, 0)
        days = dict.fromkeys(("dmy", "mdy"), (month, int(parts["day"])))
    readings = {order: iso for order in days if (iso := _iso(year, *days[order], parts))}
    zone = "Z" if (parts["zone"] or "").isalpha() else parts["zone"] or ""
    return Date(readings, zone, short_year, parts.get("joint") == ".") if readings else None


def _iso(year: int, month: int, day: int, parts: dict[str, Any]) -> str | None:
    hour, minute, second = (int(parts[name] or 0) for name in ("hour", "minute", "second"))
    if parts["half"] and hour <= 12:
        hour = hour % 12 + 12 * (parts["half"][0] in "pP")
    try:
        moment = datetime.datetime(year, month, day, hour, minute, second)
    except ValueError:
        return None
    return moment.isoformat() + (parts["fraction"] or "").replace(",", ".")


def orders(dates: Iterable[Date | None]) -> set[str]:
    return {order for date in dates if date and (order := date.order)}


def to_times(dates: list[Date], order: str) -> pd.DatetimeIndex:
    """Times with different offsets from UTC are put in UTC."""
    spelled = [date.readings[order] + date.zone for date in dates]
    zones = {date.zone for date in dates}
    try:
        return pd.to_datetime(spelled, format="ISO8601", utc=len(zones) > 1)
    except pd.errors.OutOfBoundsDatetime:
        if any(zones):
            raise
        # pandas 2 parses to nanoseconds, which reach only from 1677 to 2262.
        return pd.DatetimeIndex(np.array(spelled, "M8[us]"))
