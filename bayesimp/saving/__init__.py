"""A run in one file of JSON and arrays. Loading it never runs code."""

import io
import os
import zipfile
import zlib
from pathlib import Path
from typing import IO

from bayesimp.errors import InputError, warn
from bayesimp.files.atomic import AnyPath, atomic, require_writable
from bayesimp.finished import FinishedRun
from bayesimp.saving.archive import Reader, Writer, foreign
from bayesimp.saving.document import read_run, write_run

# What reading raises where a file's contents are not as the format says.
_MALFORMED = (
    zipfile.BadZipFile,
    zlib.error,
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


def save(run: FinishedRun, path: AnyPath) -> None:
    require_writable(path)
    writer = Writer()
    document = write_run(run, writer)
    with atomic(path) as draft, draft.open("wb") as file:
        writer.write(file, document)
    if lost := dict.fromkeys(what for what, _ in writer.objects):
        warn(
            f"A file holds no Python code, so it lacks: {'; '.join(lost)}. All the imputations are "
            "saved. After loading, transform and extend refuse whatever needs that code."
        )


def load(path: AnyPath, *, trusted: bool) -> FinishedRun:
    """With `trusted`, however much memory it takes."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"load takes the path of a file, not a {type(path).__name__}.")
    shown, source = repr(os.fspath(path)), Path(path).expanduser()
    if not source.is_file():
        raise InputError(f"Can't read {shown}: there is no such file. Check its name and folder.")
    try:
        with source.open("rb") as file:
            return _read(file, shown, None, trusted)
    except PermissionError:
        raise InputError(f"Can't read {shown}: permission is denied.") from None


def _read(file: IO[bytes], shown: str, objects: list | None, trusted: bool) -> FinishedRun:
    if file.read(2) != b"PK":
        raise foreign(shown)
    try:
        reader = Reader(file, shown, objects, trusted)
        return read_run(reader.run(), reader)
    except InputError:
        raise
    except _MALFORMED as error:
        raise InputError(
            f"{shown} is damaged or cut short ({type(error).__name__}: {str(error)[:200]}). "
            "Copy it again from where it was saved."
        ) from error


def to_bytes(run: FinishedRun) -> tuple[bytes, list]:
    """The file's contents, and the Python objects that it leaves out."""
    writer, file = Writer(), io.BytesIO()
    writer.write(file, write_run(run, writer))
    return file.getvalue(), writer.objects


def from_bytes(content: bytes, objects: list) -> FinishedRun:
    return _read(io.BytesIO(content), "The pickled run", objects, trusted=True)
