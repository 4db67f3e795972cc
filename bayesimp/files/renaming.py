"""The real names, put into a Stata or SPSS file that pyreadstat wrote under placeholders.

Left to itself, it names a set of value labels by its variable and a count, so that the sets of
q1 and q can both be q10, and a long name overflows. It also refuses legal names such as @2020.
"""

import mmap
import re
import shutil
import struct
import tempfile
from collections.abc import Iterable
from pathlib import Path

_NAME_FIELD = 129  # bytes, in Stata's format 118
_LONG_NAMES, _LONG_TEXT_LABELS = 13, 21  # the extension records of SPSS that hold whole names


def stata_placeholders(names: Iterable[str]) -> dict[str, str]:
    return {name: f"v{place}_" for place, name in enumerate(names)}


def rename_stata(path: Path, placeholders: dict[str, str]) -> None:
    """Each set of value labels gets the name of its variable."""
    real = {placeholder.encode(): name.encode() for name, placeholder in placeholders.items()}
    with path.open("rb+") as stream, mmap.mmap(stream.fileno(), 0) as data:

        def rename(at: int) -> None:
            if placeholder := data[at : at + _NAME_FIELD].partition(b"\0")[0].rstrip(b"0123456789"):
                data[at : at + _NAME_FIELD] = real[placeholder].ljust(_NAME_FIELD, b"\0")

        sections = struct.unpack_from("=14Q", data, data.find(b"<map>") + len(b"<map>"))
        for start in (sections[3] + len("<varnames>"), sections[6] + len("<value_label_names>")):
            for place in range(len(real)):
                rename(start + place * _NAME_FIELD)
        at = sections[11] + len("<value_labels>")
        while data[at : at + 5] == b"<lbl>":
            (size,) = struct.unpack_from("=i", data, at + 5)
            rename(at + 9)
            at += 9 + _NAME_FIELD + 3 + size + len("</lbl>")


def spss_placeholders(names: Iterable[str]) -> dict[str, str]:
    """Plain names stand, because the file also has a short name that is made from each."""
    placeholders = {name: name for name in names}
    taken = {name.upper() for name in placeholders}
    for place, name in enumerate(placeholders):
        if not re.fullmatch(r"[A-Za-z][\w.]*", name, re.ASCII):
            placeholder = f"X{place}"
            while placeholder in taken:
                placeholder += "X"
            placeholders[name] = placeholder
    return placeholders


def rename_spss(path: Path, placeholders: dict[str, str]) -> None:
    real = {placeholder.encode(): name.encode() for name, placeholder in placeholders.items()}
    if all(placeholder == name for placeholder, name in real.items()):
        return
    with path.open("rb+") as stream, tempfile.TemporaryFile(dir=path.parent) as rest:
        with mmap.mmap(stream.fileno(), 0) as data:
            start = data.find(struct.pack("=3i", 7, _LONG_NAMES, 1))
        stream.seek(start)
        while (kind := stream.read(4)) == struct.pack("=i", 7):
            subtype, size, count = struct.unpack("=3i", stream.read(12))
            body = stream.read(size * count)
            if subtype == _LONG_NAMES:
                body = re.sub(rb"(?<==)[^\t]+", lambda name: real[name[0]], body)
            elif subtype == _LONG_TEXT_LABELS:
                body = _renamed_labels(body, real)
            rest.write(kind + struct.pack("=3i", subtype, size, len(body) // size) + body)
        rest.write(kind)
        shutil.copyfileobj(stream, rest)
        rest.seek(0)
        stream.seek(start)
        shutil.copyfileobj(rest, stream)
        stream.truncate()


def _renamed_labels(body: bytes, real: dict[bytes, bytes]) -> bytes:
    """For each variable: its name, width and number of labels, and then each value and label."""

    def past_text(at: int) -> int:
        return at + 4 + int(struct.unpack_from("=i", body, at)[0])

    parts, at = [], 0
    while at < len(body):
        end = past_text(at)
        name, at = real[body[at + 4 : end]], end + 8
        for _ in range(2 * struct.unpack_from("=i", body, end + 4)[0]):
            at = past_text(at)
        parts += [struct.pack("=i", len(name)), name, body[end:at]]
    return b"".join(parts)
