"""Digests that are the same in every process, and differ whenever a computation would.

Python code is known by what JAX traces of it. Its name, its address and its source all miss an
edit to a global, a closure or a helper.
"""

import dataclasses
import hashlib
from collections.abc import Callable, Iterator, Mapping, Set
from enum import Enum
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, np.dtype, Enum)


class _Unidentified(Exception):
    """Something's behaviour can't be told from its contents."""


@cache
def source_fingerprint() -> str:
    """Of this package's own code."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


def fingerprint(*things: Any, lasting: bool = True) -> str | None:
    """Of arrays, plain values, containers and our own dataclasses; None if they hold other code.

    An object that holds other code can answer for it, with a method `fingerprint(lasting)`. One
    that is not `lasting` is cheap, and good only for finding what is already in memory.
    """
    digest = hashlib.sha256()
    try:
        for part in _parts(things, cache(lambda thing: thing.fingerprint(lasting))):
            content = part.encode() if isinstance(part, str) else part
            # Without the lengths, (1, 12) would pass for (11, 2).
            digest.update(len(content).to_bytes(8))
            digest.update(content)
    except _Unidentified:
        return None
    return digest.hexdigest()


def _parts(thing: Any, ask: Callable[[Any], str | None]) -> Iterator[Any]:
    kind = type(thing)
    if isinstance(thing, _PLAIN):
        yield repr(thing)
    elif isinstance(thing, np.ndarray | np.generic | jax.Array):
        yield f"{thing.dtype}{thing.shape}"
        yield _bytes_of(thing)
    elif isinstance(thing, Set):
        yield from _parts(sorted(thing, key=repr), ask)
    elif isinstance(thing, tuple | list | Mapping):
        yield f"{kind.__qualname__} of {len(thing)}"
        for item in thing.items() if isinstance(thing, Mapping) else thing:
            yield from _parts(item, ask)
    elif not kind.__module__.startswith("bayesimp.") or not dataclasses.is_dataclass(thing):
        raise _Unidentified
    elif hasattr(thing, "fingerprint"):
        if (answer := ask(thing)) is None:
            raise _Unidentified
        yield answer
    else:
        yield f"{kind.__module__}.{kind.__qualname__}"
        yield from _parts([getattr(thing, field.name) for field in dataclasses.fields(thing)], ask)


def _bytes_of(array: Any) -> np.ndarray:
    if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        array = jax.random.key_data(array)
    if array.dtype == object:
        raise _Unidentified
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8)


def traced_fingerprint(function: Callable[..., Any], *arguments: Any) -> str | None:
    """Of the operations and constants in a trace; None if the trace calls out of JAX."""
    try:
        return fingerprint(_operations(jax.make_jaxpr(function)(*arguments)))
    except _Unidentified:
        return None


def _operations(traced: Any) -> list:
    """A jaxpr's text would not do: it omits constants, and varies with what JAX has cached."""
    jaxpr, numbers = getattr(traced, "jaxpr", traced), dict[int, int]()

    def named(variables: Any) -> list:
        return [
            (str(v.aval), np.asarray(v.val))
            if hasattr(v, "val")
            else (str(v.aval), numbers.setdefault(id(v), len(numbers)))
            for v in variables
        ]

    closed_over = getattr(traced, "consts", ())
    constants = [c if isinstance(c, jax.Array) else np.asarray(c) for c in closed_over]
    found = [constants, named(jaxpr.constvars), named(jaxpr.invars)]
    for step in jaxpr.eqns:
        name = step.primitive.name
        if step.effects or "callback" in name or "ffi" in name:
            raise _Unidentified
        settings = {key: _setting(value) for key, value in sorted(step.params.items())}
        found.append([name, settings, named(step.invars), named(step.outvars)])
    return [*found, named(jaxpr.outvars)]


def _setting(value: Any) -> Any:
    if hasattr(value, "eqns"):
        return _operations(value)
    if isinstance(value, tuple | list):
        return [_setting(item) for item in value]
    if isinstance(value, np.ndarray | jax.Array):
        return value
    # A function here is a custom derivative's rule, which shows in a trace of the derivative.
    text = repr(value)
    return type(value).__name__ if " at 0x" in text or hasattr(value, "call_wrapped") else text
