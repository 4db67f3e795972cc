"""A file is written whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from bayesimp.errors import InputError

AnyPath = str | os.PathLike[str]


def require_writable(path: AnyPath, inputs: Iterable[AnyPath] = ()) -> Path:
    """The file that `path` leads to. It is refused if it can't be written or is among `inputs`."""
    target, shown = Path(os.path.realpath(Path(path).expanduser())), repr(os.fspath(path))
    if not target.parent.is_dir():
        raise InputError(f"Can't write {shown}: its folder does not exist. Create it first.")
    if target.exists():
        if not target.is_file():
            what = "a folder" if target.is_dir() else "not an ordinary file"
            raise InputError(f"Can't write {shown}: it is {what}. Give the name of a file.")
        sources = (Path(source).expanduser() for source in inputs)
        if any(source.exists() and target.samefile(source) for source in sources):
            raise InputError(f"Writing {shown} would replace the input. Choose another name.")
    if not all(os.access(p, os.W_OK) for p in (target.parent, target) if p.exists()):
        raise InputError(f"Can't write {shown}: permission is denied. Choose another place.")
    return target


@contextmanager
def atomic(path: AnyPath) -> Iterator[Path]:
    """An empty file to write, which takes the place of `path` if the block ends without error."""
    target = require_writable(path)
    # Beside the target, because a rename is atomic only within one file system.
    draft = target.with_name(f".{secrets.token_hex(6)}.part{target.suffix}")
    try:
        draft.touch(exist_ok=False)
        if target.exists():
            shutil.copymode(target, draft)
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
