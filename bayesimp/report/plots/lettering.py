"""Users' text in Matplotlib: never mathematics, and never an empty box."""

import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from typing import Any

from matplotlib import font_manager, rcParams
from matplotlib.ft2font import FT2Font

from bayesimp.analysis.display import printable


def _has(families: tuple[str, ...], character: str) -> bool:
    path = font_manager.findfont(font_manager.FontProperties(family=list(families)))
    return bool(font_manager.get_font(path).get_char_index(ord(character)))


@cache
def _installed() -> dict[str, frozenset[int]]:
    """The characters of each upright family. A font of last resort has only boxes."""
    found = {}
    for entry in sorted(font_manager.fontManager.ttflist, key=lambda entry: entry.name):
        regular = entry.style == "normal" and entry.weight in (400, "normal", "regular")
        boxes = entry.name.replace(" ", "").lstrip(".").startswith("LastResort")
        if regular and not boxes and entry.name not in found:
            with suppress(OSError, RuntimeError):
                found[entry.name] = frozenset(FT2Font(entry.fname).get_charmap())
    return found


@cache
def _families_for(character: str, usual: tuple[str, ...]) -> tuple[str, ...] | None:
    """What to add to the usual families, or None if no font on this computer has it."""
    if _has(usual, character):
        return ()
    able = (name for name, codes in _installed().items() if ord(character) in codes)
    return next(((name,) for name in able if _has((name,), character)), None)


def width(text: str) -> int:
    """In Latin letters."""
    return sum(1 + (unicodedata.east_asian_width(character) in "WF") for character in text)


def _shortened(pieces: list[str], most: int) -> str:
    """The middle goes, because names often differ only at their ends."""
    if width("".join(pieces)) <= most:
        return "".join(pieces)
    kept = min(len(pieces) - 1, most - 1)
    while True:
        text = "".join([*pieces[: kept - kept // 2], "…", *pieces[len(pieces) - kept // 2 :]])
        if width(text) <= most or not kept:
            return text
        kept -= 1


def lettered(values: Iterable[object], most: int) -> tuple[list[str], dict[str, Any]]:
    """Texts of at most so many letters, and the keywords with which to draw them."""
    usual = tuple(rcParams["font.family"])
    families, texts = list(usual), []
    for value in values:
        pieces = []
        for character in printable(value):
            added = _families_for(character, usual)
            families += added or ()
            pieces.append(ascii(character)[1:-1] if added is None else character)
        texts.append(_shortened(pieces, most))
    style = {"parse_math": False, "usetex": False, "fontfamily": list(dict.fromkeys(families))}
    return texts, style


def plain(value: object, most: int, keyword: str = "s") -> dict[str, Any]:
    """The keywords for one text, which the function to be called knows as `keyword`."""
    (text,), style = lettered([value], most)
    return {keyword: text, **style}
