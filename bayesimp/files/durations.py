"""Durations and times of day as text, such as 36:00:00."""

import datetime
import re

import pandas as pd

# With seconds only: 1:20 could be hours or minutes, or a titre.
_DURATION = re.compile(
    r"(?:(?P<days>-?\d{1,5}) days?,? \+?|(?P<minus>-))?(?P<hours>\d{1,6}):(?P<minutes>[0-5]\d)"
    r":(?P<seconds>[0-5]\d)(?:[.,](?P<fraction>\d{1,9}))?(?:\s?(?P<half>[ap])\.?m\.?)?",
    re.IGNORECASE,
)


def read_duration(word: str) -> pd.Timedelta | None:
    """A time of day is the time since midnight."""
    match = _DURATION.fullmatch(word)
    if match is None:
        return None
    hours = int(match["hours"])
    if match["half"]:
        if hours > 12:
            return None
        hours = hours % 12 + 12 * (match["half"] in "pP")
    seconds = 3600 * hours + 60 * int(match["minutes"]) + int(match["seconds"])
    nanoseconds = seconds * 10**9 + int((match["fraction"] or "").ljust(9, "0"))
    total = int(match["days"] or 0) * 86_400 * 10**9 + nanoseconds * (-1 if match["minus"] else 1)
    return pd.Timedelta(total) if abs(total) < 2**63 else None


def to_durations(durations: list[pd.Timedelta]) -> pd.TimedeltaIndex:
    """In microseconds, as dates are, unless one needs more."""
    index = pd.TimedeltaIndex(durations)
    return index if index.nanoseconds.any() else index.as_unit("us")


def spell_duration(duration: pd.Timedelta) -> str:
    size = abs(duration)
    minutes, seconds = divmod(size.seconds, 60)
    fraction = f".{size.microseconds:06}{size.nanoseconds:03}".rstrip("0").rstrip(".")
    clock = f"{24 * size.days + minutes // 60:02}:{minutes % 60:02}:{seconds:02}{fraction}"
    return f"-{clock}" if duration.days < 0 else clock


def since_midnight(time: datetime.time) -> datetime.timedelta:
    return datetime.datetime.combine(datetime.date.min, time, None) - datetime.datetime.min
