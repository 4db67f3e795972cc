"""One quick pass over delimited bytes, for what pandas' parser would pass over in silence."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

_BLOCK = 1 << 20
_QUOTE, _NEWLINE, _RETURN, _ZERO, _POINT = b'"\n\r0.'


@dataclass(frozen=True, eq=False)
class Scan:
    """Each flag may be set needlessly, but is never missed."""

    blank: np.ndarray  # for each row: nothing is in it
    padded: np.ndarray  # for each column: a cell starts with a zero before a digit
    pointed: np.ndarray  # for each column: a cell holds a point


def scan_rows(stream: BinaryIO, delimiter: int, width: int, find_points: bool) -> Scan | None:
    """None unless every row has `width` cells and quotes stand only round cells."""
    blank, padded, pointed = [], np.zeros(width, bool), np.full(width, not find_points)
    for block in _blocks(stream):
        data = np.frombuffer(b"\n" + block + b"\n\n", np.uint8)
        ends = _cell_ends(block, data, delimiter, width)
        if ends is None:
            return None
        starts = _past_signs(data, ends[:-1] + 1, delimiter)
        first, second = data[starts], data[starts + 1]
        empty = (first == delimiter) | (first == _NEWLINE) | (first == _RETURN)
        blank.append(empty.reshape(-1, width).all(axis=1))
        padded[np.flatnonzero((first == _ZERO) & (second - np.uint8(_ZERO) < 10)) % width] = True
        if find_points:
            pointed[(np.searchsorted(ends, np.flatnonzero(data == _POINT)) - 1) % width] = True
    return Scan(np.concatenate(blank), padded, pointed) if blank else None


def _blocks(stream: BinaryIO) -> Iterator[bytes]:
    """Whole rows. The last block ends in one line break, however many the file has."""
    while block := stream.read(_BLOCK):
        parts = [block, stream.readline()]
        quotes = sum(part.count(b'"') for part in parts) if b'"' in block + parts[1] else 0
        while quotes % 2 and len(parts) < 1000 and (line := stream.readline()):
            parts.append(line)
            quotes += line.count(b'"')
        block = b"".join(parts)
        if stream.read(1):
            stream.seek(-1, 1)
            yield block
        else:
            yield block.rstrip(b"\r\n") + b"\n"


def _cell_ends(block: bytes, data: np.ndarray, delimiter: int, width: int) -> np.ndarray | None:
    """`data` is the block with one line break before it and two after."""
    ends = np.flatnonzero((data == delimiter) | (data == _NEWLINE))[:-2]
    if b'"' in block:
        quotes = np.flatnonzero(data == _QUOTE)
        opening = np.isin(data[quotes[::2] - 1], (delimiter, _NEWLINE, _QUOTE))
        if len(quotes) % 2 or not opening.all():
            return None
        ends = ends[np.searchsorted(quotes, ends) % 2 == 0]
    breaks = data[ends[1:]] == _NEWLINE
    if breaks.sum() * width != len(breaks) or not breaks[width - 1 :: width].all():
        return None
    if b"\r" in block and (data[np.flatnonzero(data == _RETURN) + 1] != _NEWLINE).any():
        return None
    return ends


def _past_signs(data: np.ndarray, starts: np.ndarray, delimiter: int) -> np.ndarray:
    """Where each cell's digits would start, after any quote, sign or space."""
    skipped = np.zeros(256, bool)
    skipped[list(b'"+- \t')], skipped[delimiter] = True, False
    moving = np.flatnonzero(skipped[data[starts]])
    while moving.size:
        starts[moving] += 1
        moving = moving[skipped[data[starts[moving]]]]
    return starts
