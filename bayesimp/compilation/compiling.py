"""Compiling ahead of time, once for each program and set of shapes."""

import gc
import os
import threading
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any
from weakref import WeakSet

import jax

from bayesimp.compilation import cache
from bayesimp.compilation.fingerprint import fingerprint

# These apply to our programs only. The first halves compile time, and the second gives a
# library only the matrix products: it is slower at reductions. Not every version of XLA has all.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    # Each part that is compiled in parallel has a cost of its own.
    "xla_cpu_parallel_codegen_split_count": min(32, 2 * (os.cpu_count() or 1)),
}
_one_at_a_time = threading.RLock()
_LONG_WAIT = 3.0  # seconds
waiting: WeakSet[Any] = WeakSet()  # each one's `compiling` is called if a program takes that long


class _Settings(tuple):
    """Compared by fingerprint, as a user's function still equals itself after an edit."""

    @cached_property
    def _key(self) -> Hashable:
        return fingerprint(self, lasting=False) or tuple(self)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Settings) and self._key == other._key


def compiled(
    make: Callable[..., Callable],
    settings: tuple[Hashable, ...],
    *arguments: Any,
    quick: bool = False,
) -> Any:
    """`make(*settings)`, compiled in the caller's precision for arguments shaped like these.

    `quick` halves the time to compile, and about doubles the time to run.
    """
    leaves, structure = jax.tree.flatten(arguments)
    canonical = jax.dtypes.canonicalize_dtype
    shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, canonical(leaf.dtype)) for leaf in leaves)
    with _one_at_a_time:
        return _compiled(make, _Settings(settings), structure, shapes, quick)


@lru_cache(maxsize=128)
def _compiled(
    make: Callable[..., Callable], settings: tuple, structure: Any, shapes: tuple, quick: bool
) -> Any:
    def build() -> Any:
        function, arguments = make(*settings), jax.tree.unflatten(structure, shapes)
        (notice := threading.Timer(_LONG_WAIT, _announce)).start()
        try:
            with _partitioner():
                return _compile(_lower(function, arguments), quick)
        finally:
            notice.cancel()

    if _short_of_mappings():
        _forget_programs()
        gc.collect()
    name, layout = (make.__module__, make.__qualname__), repr((structure, shapes))
    return cache.kept(fingerprint(name, settings, layout, quick), build)


_forget_programs = _compiled.cache_clear


def _short_of_mappings() -> bool:
    """A program can take thousands of memory mappings, and XLA aborts when Linux has no more."""
    with suppress(OSError, ValueError):
        limit = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") > limit / 2
    return False


def _announce() -> None:
    for one in list(waiting):
        one.compiling()


def _lower(function: Any, arguments: tuple, platforms: tuple[str, ...] | None = None) -> Any:
    """Left to choose, recent GPUs round the factors of a float32 product to 11 bits (TF32)."""
    jitted = function if hasattr(function, "lower") else jax.jit(function)
    with jax.default_matmul_precision("highest"):
        return jitted.trace(*arguments).lower(lowering_platforms=platforms)


def _partitioner() -> AbstractContextManager:
    """In JAX 0.10 the default one fails on the multiplication in Philox, our generator."""
    if jax.local_device_count() == 1 or jax.__version_info__ >= (0, 12):
        return nullcontext()
    from jax._src.config import use_shardy_partitioner

    return use_shardy_partitioner(False)


def _compile(lowered: Any, quick: bool) -> Any:
    options: dict[str, Any] = {}
    if jax.default_backend() == "cpu":
        options = _CPU_OPTIONS | ({"xla_backend_optimization_level": 0} if quick else {})
    while True:
        try:
            return lowered.compile(options)
        except jax.errors.JaxRuntimeError as error:
            refused = [name for name in options if name in str(error)]
            if not refused:
                raise
            del options[refused[0]]
