"""Two-way descriptions of how values appear in the JSON document."""

import math
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from bayesimp.saving.archive import Reader, Writer, require


class Codec(NamedTuple):
    write: Callable[[Any, Writer], Any]
    read: Callable[[Any, Reader], Any]


def _plain(kind: type) -> Codec:
    def read(stored: Any, file: Reader) -> Any:
        require(type(stored) is kind, f"{str(stored)[:40]!r} is not of type {kind.__name__}")
        return stored

    return Codec(lambda value, file: kind(value), read)


TEXT, WHOLE, TRUTH = _plain(str), _plain(int), _plain(bool)
# JSON has no NaN or infinity, so those are text.
NUMBER = Codec(
    lambda value, file: float(value) if math.isfinite(value) else str(float(value)),
    lambda stored, file: float(stored),
)
ARRAY = Codec(lambda value, file: file.array(value), lambda stored, file: file.array(stored))


def converted(codec: Codec, out: Callable[[Any], Any], back: Callable[[Any], Any]) -> Codec:
    return Codec(
        lambda value, file: codec.write(out(value), file),
        lambda stored, file: back(codec.read(stored, file)),
    )


def one_of(names: Collection[str]) -> Codec:
    def known(name: str) -> str:
        require(name in names, f"{name[:40]!r} is no name that this release knows")
        return name

    return converted(TEXT, str, known)


def optional(codec: Codec) -> Codec:
    return Codec(
        lambda value, file: None if value is None else codec.write(value, file),
        lambda stored, file: None if stored is None else codec.read(stored, file),
    )


def many(codec: Codec, collect: Callable[[Any], Any] = tuple) -> Codec:
    return Codec(
        lambda values, file: [codec.write(value, file) for value in values],
        lambda stored, file: collect([codec.read(value, file) for value in stored]),
    )


def pair(first: Codec, second: Codec) -> Codec:
    return Codec(
        lambda value, file: [first.write(value[0], file), second.write(value[1], file)],
        lambda stored, file: (first.read(stored[0], file), second.read(stored[1], file)),
    )


def mapping(values: Codec, keys: Codec = WHOLE) -> Codec:
    """A list of pairs, which keeps its order."""
    return converted(many(pair(keys, values)), dict.items, dict)


def whole_set(collect: Callable[[Any], Any] = frozenset) -> Codec:
    return converted(many(WHOLE), sorted, collect)


def later(find: Callable[[], Codec]) -> Codec:
    """For a record that contains its own kind."""
    return Codec(lambda v, file: find().write(v, file), lambda s, file: find().read(s, file))


# The stored fields of each class. A test fails when a class gains one that is not listed.
STORED_FIELDS: dict[Any, set[str]] = {}


class Added(Codec):
    """A field that earlier files lack, where it takes the class's default."""


class Attribute(NamedTuple):
    """A field that the code knows by another name than the file does."""

    name: str
    codec: Codec


def record(build: Callable[..., Any], /, **fields: Codec | Attribute) -> Codec:
    """A JSON object. The keywords are the file's names: after a rename, give an `Attribute`."""
    named = {k: f if isinstance(f, Attribute) else Attribute(k, f) for k, f in fields.items()}
    STORED_FIELDS[build] = {name for name, _ in named.values()}

    def write(value: Any, file: Writer) -> dict:
        return {
            key: codec.write(getattr(value, name), file) for key, (name, codec) in named.items()
        }

    def read(stored: dict, file: Reader) -> Any:
        kept = [(k, f) for k, f in named.items() if k in stored or not isinstance(f.codec, Added)]
        return build(**{name: codec.read(stored[key], file) for key, (name, codec) in kept})

    return Codec(write, read)
