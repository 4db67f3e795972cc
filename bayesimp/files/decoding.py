"""A text file's bytes as UTF-8 without a byte-order mark."""

import codecs
import io
import re
from importlib import import_module
from pathlib import Path
from typing import BinaryIO

from bayesimp.errors import InputError, warn
from bayesimp.files.wording import option, reading_as

COMPRESSIONS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}
_BLOCK = 1 << 20
# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SIGNATURES = {
    b"PK\x03\x04": "an Excel workbook (.xlsx) or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook (.xls)",
    b"PAR1\x15": "a Parquet file (.parquet)",
    b"<stata_dta>": "a Stata file (.dta)",
    b"$FL2": "an SPSS file (.sav)",
    b"\x1f\x8b": "compressed (.gz)",
    b"%PDF-": "a PDF document",
}
# What Windows-1252 makes of other code pages: runs of accented letters, and signs inside words.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{4}|[^\W\d][¡-©«-¬®¯±³¶¸¹»-¿×÷†‡‰ˆ˜ƒ‚„]+[^\W\d]")


def open_utf8(path: Path, encoding: str | None) -> BinaryIO:
    """A stream that can seek, at the text's start. A UTF-8 file is not held in memory."""
    stream = _open(path)
    head = stream.read(4096)
    encoding = _marked(head, path.name) or encoding or _wide(head)
    if encoding is None and _is_utf8(stream):
        stream.seek(0)
        while (first := stream.read(3)) == codecs.BOM_UTF8:
            pass
        stream.seek(-len(first), io.SEEK_CUR)
        return stream
    with stream:
        stream.seek(0)
        data = stream.read()
    encoding = encoding or _guess(data, path.name)
    text = _decode(data.removeprefix(codecs.BOM_UTF8), encoding, path.name)
    if "\0" in text:
        raise _not_text(path.name)
    return io.BytesIO(text.lstrip("\ufeff").encode())


def _open(path: Path) -> BinaryIO:
    if module := COMPRESSIONS.get(path.suffix.lower()):
        with reading_as("a compressed file", path.name), import_module(module).open(path) as packed:
            return io.BytesIO(packed.read())
    return path.open("rb") if path.is_file() else io.BytesIO(path.read_bytes())


def _marked(head: bytes, name: str) -> str | None:
    for signature, kind in _SIGNATURES.items():
        if head.startswith(signature):
            raise InputError(f"{name} is not text: it looks like {kind}. Correct its extension.")
    return next((codec for mark, codec in _MARKS.items() if head.startswith(mark)), None)


def _wide(head: bytes) -> str | None:
    """UTF-16 without a mark has a zero byte beside every digit and delimiter."""
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) / 10, 4 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_utf8(stream: BinaryIO) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    stream.seek(0)
    try:
        while block := stream.read(_BLOCK):
            if b"\0" in block:
                return False
            decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _guess(data: bytes, name: str) -> str:
    if b"\0" in data:
        raise _not_text(name)
    accented = [line for line in data.splitlines() if not line.isascii()]
    sample = b"\n".join(accented[:2000])
    as_utf8 = sample.decode(errors="replace")
    invalid, foreign = as_utf8.count("\ufffd"), sum(not letter.isascii() for letter in as_utf8)
    if data.startswith(codecs.BOM_UTF8) or foreign >= 2 * invalid:
        return "utf-8"  # UTF-8 with foreign bytes in it: decoding will name the line
    western = sample.decode("cp1252", errors="replace")
    encoding = "cp1252"
    # Detectors can't tell the Latin code pages apart from a few letters, and this is the commonest.
    if "\ufffd" in western or _NOT_WESTERN.search(western):
        from charset_normalizer import from_bytes

        best = from_bytes(sample).best()
        encoding = best.encoding if best else encoding
    text = sample.decode(encoding, errors="replace")
    example = re.search(r"\w{0,15}[^\x00-\x7f]\w{0,15}", text)
    warn(
        f"{name} is not UTF-8, and was read as {encoding}, which gives "
        f"{example[0] if example else text[:30]!r}. If that is wrong, name the encoding with "
        f"{option('encoding')}."
    )
    return encoding


def _decode(data: bytes, encoding: str, name: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, errors="replace").count("\n") + 1
        raise InputError(
            f"Row {line} of {name} is not valid {encoding}. Save the file again as UTF-8, or name "
            f"its encoding, as in {option('encoding', 'cp1252')}."
        ) from None


def _not_text(name: str) -> InputError:
    return InputError(
        f"{name} holds zero bytes, so it is not a text table. Check its extension, name its "
        f"encoding with {option('encoding')}, or save it again as CSV."
    )
