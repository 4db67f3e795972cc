"""Numbers as people write them: either decimal mark, grouped digits, currency and percent."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

EXACT_IN_FLOAT = 2**53
EITHER, NEITHER = "either", "neither"  # 1,234 reads with either mark, and 1234 needs neither
_SPACES = " '’\u00a0\u202f\u2009"
_CURRENCY = r"(?:US|R|A|C)?\$|[€£¥₹₩₽₺₪]|(?:EUR|USD|GBP|CHF|kr\.?|zł|Kč)"
_DRESSED = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+]?)\s?(?P<before>{_CURRENCY})?\s*(?P<late>-?)"
    rf"(?P<digits>[\d.,][\d.,{_SPACES}]*?(?:[eE][-+]?\d+)?)(?P<last>-?)"
    rf"\s*(?P<after>%|{_CURRENCY})?(?(open)\))"
)
_UNMARKED = re.compile(r"[-+]?(?:[0-9]+(?:[eE][-+]?[0-9]+)?|(?i:inf|infinity))")
_PADDED = re.compile(r"[-+]?0[0-9]")


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[{other}]\d{{3}})+|(?:[{_SPACES}]\d{{3}})+)"
    lakhs = rf"[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}" if mark == "." else grouped
    body = rf"(?:\d+|{grouped}|{lakhs})(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[-+]?(?:{body})(?:[eE][-+]?\d+)?", re.ASCII)


_WITH_POINT, _WITH_COMMA = _pattern(".", ","), _pattern(",", ".")
_TO_ASCII = str.maketrans("−–－＋．，％０１２３４５６７８９", "---+.,%0123456789")
_TO_PLAIN = {".": str.maketrans("", "", "," + _SPACES), ",": str.maketrans(",", ".", "." + _SPACES)}


@dataclass(slots=True)
class Numeral:
    digits: str
    mark: str  # the decimal mark that it needs, EITHER or NEITHER
    unit: str = ""
    exact: bool = False  # not spelled by a person, so it tells nothing of the file's mark

    @property
    def padded(self) -> bool:
        return _PADDED.match(self.digits) is not None

    def plain(self, mark: str) -> str:
        return self.digits if self.exact else self.digits.translate(_TO_PLAIN[mark])


def read_numeral(word: str, exact: Collection[str] = ()) -> Numeral | None:
    if word in exact:
        return Numeral(word, NEITHER, exact=True)
    if mark := _mark(word):
        return Numeral(word, mark)
    dressed = _DRESSED.fullmatch(word.translate(_TO_ASCII))
    if dressed is None or (mark := _mark(dressed["digits"])) is None:
        return None
    signs = "".join(dressed[part] or "" for part in ("open", "sign", "late", "last"))
    unit = dressed["before"] or dressed["after"] or ""
    if len(signs) > 1 or (dressed["before"] and dressed["after"]):
        return None
    if mark == EITHER and dressed["before"] in ("$", "US$", "£") and "," in word:
        mark = "."
    return Numeral(("" if signs in ("", "+") else "-") + dressed["digits"], mark, unit)


def _mark(digits: str) -> str | None:
    if _UNMARKED.fullmatch(digits):
        return NEITHER
    point, comma = _WITH_POINT.fullmatch(digits), _WITH_COMMA.fullmatch(digits)
    if point and comma:
        return EITHER if "." in digits or "," in digits else NEITHER
    return "." if point else "," if comma else None


def marks(numerals: Iterable[Numeral | None]) -> set[str]:
    return {numeral.mark for numeral in numerals if numeral} - {NEITHER}


def to_numbers(plain: list[str]) -> np.ndarray | None:
    """Floats, or integers where a float would drop digits. None if 64 bits can't hold them."""
    floats = np.array([float(word) for word in plain])
    large = np.flatnonzero(np.abs(floats) >= EXACT_IN_FLOAT)
    if not large.size or not all(plain[place].lstrip("+-").isdigit() for place in large):
        return floats
    if (floats != np.round(floats)).any():
        return floats
    if np.abs(floats).max() > 2.0**64:
        return None
    whole = [int(word) if word.lstrip("+-").isdigit() else int(float(word)) for word in plain]
    for dtype in (np.int64, np.uint64):
        if np.iinfo(dtype).min <= min(whole) and max(whole) <= np.iinfo(dtype).max:
            return np.array(whole, dtype=dtype)
    return None


def narrowed(series: pd.Series) -> pd.Series:
    """Whole numbers as int64, or as Int64 where some are missing, however they were stored."""
    if series.dtype.kind in "iub":
        nullable = hasattr(series.dtype, "numpy_dtype")
        return (
            series.astype(series.dtype.numpy_dtype) if nullable and not series.hasnans else series
        )
    values = series.to_numpy()
    missing = np.isnan(values)
    filled = np.where(missing, 0, values)
    if missing.all() or (filled != np.round(filled)).any() or abs(filled).max() >= EXACT_IN_FLOAT:
        return series
    whole = filled.astype(np.int64)
    return pd.Series(pd.arrays.IntegerArray(whole, missing) if missing.any() else whole)
