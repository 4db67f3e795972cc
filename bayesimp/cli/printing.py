"""What the command says on standard output."""

from __future__ import annotations

import os
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def say(text: object) -> None:
    """Neither a console that lacks a letter nor a closed pipe (`| head`) may stop a run."""
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(str(text).encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def aligned(frame: pd.DataFrame) -> str:
    """Every row and every character of a frame, flush left, without its empty columns."""
    from bayesimp.analysis.display import printable

    columns = []
    for name, column in frame.dropna(axis=1, how="all").items():
        cells = [str(name), *map(printable, column.astype(object).where(column.notna(), ""))]
        width = max(map(len, cells))
        columns.append([cell.ljust(width) for cell in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))
