"""The zip file: one JSON document, and the arrays that it names."""

import hashlib
import io
import json
import math
import zipfile
from collections.abc import Callable, Mapping
from typing import IO, Any

import numpy as np

from bayesimp.errors import InputError
from bayesimp.plan.limits import machine_memory
from bayesimp.saving.panel_migration import to_the_panel_model
from bayesimp.saving.relation_migration import to_one_list_of_relations
from bayesimp.version import __version__

FORMAT, VERSION = "bayesimp", 5


def _name_the_states(run: dict) -> dict:
    """Version 2 kept one number for every model. Each now takes it under the name that it uses."""
    for part in (run["chains"] or {"parts": []})["parts"]:
        for state in part["learned"]:
            state["own"] = [[name, state["tuning"]] for name in ("step_size", "least_scale")]
    return run


# For each earlier version, the function that turns its document into the next version's. Fields
# that a version added take their defaults where a file lacks them.
MIGRATIONS: dict[int, Callable[[dict], dict]] = {
    1: lambda run: run,
    2: _name_the_states,
    3: to_the_panel_model,
    4: to_one_list_of_relations,
}

_DOCUMENT, _PADDING = "run.json", "padding"
# Bytes that any file may come to, and more for each of its own: unpacked, and then in memory.
_ALLOWANCE, _MOST_EXPANSION = 2**25, 100
_MEMORY_ALLOWANCE, _MOST_MEMORY_EXPANSION = 2**29, 1000


class Damaged(ValueError):
    """The file says something that no saved run does."""


def require(condition: object, problem: str) -> None:
    if not condition:
        raise Damaged(problem)


def _most_bytes(file_size: int) -> int:
    return _ALLOWANCE + _MOST_EXPANSION * file_size


def _parsed_bytes(text: bytes) -> int:
    """Roughly what Python's lists and dicts take, which is far more than their brackets do."""
    return 64 * text.count(b"[") + 192 * text.count(b"{")


def _referenced_bytes(document: Any, sizes: Mapping[str, int]) -> int:
    """Of the members that the document names, counted again at every mention."""
    total, pending = 0, [[document]]
    while pending:
        for item in pending.pop():
            if isinstance(item, str):
                total += sizes.get(item, 0)
            elif isinstance(item, list | dict):
                pending.append(item if isinstance(item, list) else [*item, *item.values()])
    return total


class Writer:
    """`objects` collects what only Python can hold, which a pickle carries beside the file."""

    def __init__(self) -> None:
        self._members: dict[str, bytes] = {}
        self.objects: list[tuple[str, Any]] = []  # each with what it is, in words
        self._reserved = 0

    def reserve(self, size: int) -> None:
        """Note bytes that `Reader.reserve` will be asked for."""
        self._reserved += size

    def array(self, array: Any) -> str:
        """The member's name. Equal arrays are stored once."""
        buffer = io.BytesIO()
        np.save(buffer, np.asarray(array, order="C"), allow_pickle=False)
        content = buffer.getvalue()
        name = f"arrays/{hashlib.sha256(content).hexdigest()[:24]}.npy"
        self._members[name] = content
        return name

    def keep(self, what: str, thing: Any) -> int:
        self.objects.append((what, thing))
        return len(self.objects) - 1

    def write(self, file: IO[bytes], run: dict) -> None:
        document = {"format": FORMAT, "version": VERSION, "written_by": __version__, "run": run}
        text = json.dumps(document, allow_nan=False, separators=(",", ":")).encode()
        sizes = {name: len(content) for name, content in self._members.items()}
        memory = self._reserved + _parsed_bytes(text) + _referenced_bytes(run, sizes)
        least_size = math.ceil((memory - _MEMORY_ALLOWANCE) / _MOST_MEMORY_EXPANSION)
        for compression in (zipfile.ZIP_DEFLATED, zipfile.ZIP_STORED):
            file.seek(0)
            file.truncate()
            with zipfile.ZipFile(file, "w") as archive:
                for name, content in {_DOCUMENT: text, **self._members}.items():
                    # With no time stamp, the same run gives the same bytes.
                    archive.writestr(zipfile.ZipInfo(name), content, compression, 1)
                # A large table of equal columns would pass for a file made to exhaust memory.
                if (lacking := least_size - file.tell()) > 0:
                    archive.writestr(zipfile.ZipInfo(_PADDING), bytes(lacking))
            # A file that shrinks too well would pass for a zip bomb.
            if len(text) + sum(sizes.values()) <= _most_bytes(file.tell()):
                return


class Reader:
    """Unpacks, and unless `trusted` builds, no more than a fixed multiple of the file's size."""

    def __init__(
        self, file: IO[bytes], shown: str, objects: list | None = None, trusted: bool = False
    ) -> None:
        self._shown, self._objects, self._arrays = shown, objects, dict[str, np.ndarray]()
        size, machine = file.seek(0, io.SEEK_END), machine_memory() or math.inf
        self._capacity = min(_most_bytes(size), machine)
        memory = min(_MEMORY_ALLOWANCE + _MOST_MEMORY_EXPANSION * size, machine)
        self._memory, self._reserved = math.inf if trusted else memory, 0
        self._archive = zipfile.ZipFile(file)

    def _member(self, name: str) -> bytes:
        info = self._archive.getinfo(name)
        require(info.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED), "odd compression")
        self._capacity -= info.file_size
        require(self._capacity >= 0, "it unpacks to more than its size or this machine allows")
        with self._archive.open(info) as member:
            return member.read(info.file_size)

    def reserve(self, size: int) -> None:
        """Call before building more bytes than the arrays read for them hold. Calls add up."""
        require(size >= 0, "it states a size below 0")
        self._reserved += size
        if self._reserved > self._memory:
            raise InputError(
                f"{self._shown} would take over {self._memory / 2**20:,.0f} MiB to load, more than "
                "its size or this machine allows. It may be damaged, or made to exhaust memory. If "
                "you know that its table is that large, load it with trusted=True."
            )

    def run(self) -> dict:
        sizes = {info.filename: info.file_size for info in self._archive.infolist()}
        if _DOCUMENT not in sizes:
            raise foreign(self._shown)
        self.reserve(_parsed_bytes(text := self._member(_DOCUMENT)))
        document = json.loads(text)
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise foreign(self._shown)
        version = document["version"]
        require(type(version) is int and version >= 1, "it has no version")
        if version > VERSION:
            raise InputError(
                f"{self._shown} is in version {version} of the format, from bayesimp "
                f"{str(document.get('written_by'))[:20]}. This is bayesimp {__version__}, which "
                f"reads up to version {VERSION}. Upgrade it."
            )
        run: dict = document["run"]
        self.reserve(_referenced_bytes(run, sizes))
        for earlier in range(version, VERSION):
            run = MIGRATIONS[earlier](run)
        return run

    def array(self, name: str) -> np.ndarray:
        """Read-only. The header's shape is believed only if the bytes are there."""
        if name not in self._arrays:
            require(name.startswith("arrays/"), "an array has an odd name")
            content = self._member(name)
            stream = io.BytesIO(content)
            require(np.lib.format.read_magic(stream) == (1, 0), "an array has an odd header")
            shape, by_column, dtype = np.lib.format.read_array_header_1_0(stream)
            require(dtype.kind in "biufcmM" and not by_column, "an array is not of plain numbers")
            array = np.frombuffer(content, dtype, offset=stream.tell()).reshape(shape)
            if not array.size:  # its other axes are only stated
                self.reserve(8 * max(shape))
            self._arrays[name] = array.astype(dtype.newbyteorder("="), copy=False)
        return self._arrays[name]

    def kept(self, number: int, otherwise: Any) -> Any:
        return otherwise if self._objects is None else self._objects[number][1]


def foreign(shown: str) -> InputError:
    return InputError(
        f"{shown} is not a file that Imputations.save wrote. To read a table, use bi.read_table."
    )
