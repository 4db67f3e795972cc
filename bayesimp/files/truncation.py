"""Files that were cut short, where pyreadstat would return what is left without a word."""

import mmap
import re
from pathlib import Path
from typing import Any

from bayesimp.errors import InputError, listing, warn

_RECORD = 80  # a transport file is padded with blanks to whole records of this many bytes
_ROWS_HEADER = re.compile(rb"HEADER RECORD\*{7}OBS(?:V8|  )   HEADER RECORD!{7}(.{15}).{17}", re.S)
_MEMBER_HEADER = re.compile(rb"HEADER RECORD\*{7}MEMB(?:V8|ER)  HEADER RECORD!{7}")
_REMEDY = "Copy or export it again."


def check_transport(path: Path, about: Any) -> None:
    """Version 5 has no count of its rows, so a cut where a row and a record both end is unseen."""
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        header = _ROWS_HEADER.search(data)
        if header is None:
            raise InputError(f"{path.name} is cut short before its first row. {_REMEDY}")
        start, promised = header.end(), header[1].strip()
        if any(found.start() % _RECORD == 0 for found in _MEMBER_HEADER.finditer(data, start)):
            raise InputError(f"{path.name} holds several tables. Export one to a file of its own.")
        size = len(data)
        rows, spare = divmod(size - start, sum(about.variable_storage_width.values()))
        is_padding = spare < _RECORD and not data[size - spare :].strip(b" \0\x1a\r\n")
    count = int(promised) if promised.isdigit() else 0
    if rows < count:
        raise InputError(f"{path.name} is cut short: it has {rows:,} of {count:,} rows. {_REMEDY}")
    if not is_padding:
        raise InputError(f"{path.name} is cut short in row {rows + 1:,}. {_REMEDY}")
    if size % _RECORD and not count:
        warn(
            f"{path.name} may be cut short: it does not end as a SAS transport file should. "
            f"Check its number of rows against the source. If some are lost, copy it again."
        )


def check_stata(path: Path, about: Any) -> None:
    """The value labels come last, so they are what a cut loses."""
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if data[:11] == b"<stata_dta>":
            if data.rfind(b"</stata_dta>") < 0:
                raise InputError(f"{path.name} is cut short. {_REMEDY}")
            return
    # Before Stata 13 nothing marks the end.
    if lost := [
        n for n, labels in about.variable_to_label.items() if labels not in about.value_labels
    ]:
        warn(
            f"{path.name} lacks the value labels of {listing(lost)}, so the codes are read as "
            "numbers. If the file was cut short, copy it again."
        )
