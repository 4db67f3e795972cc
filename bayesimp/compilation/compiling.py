"""Compiling ahead of time, once for each program and set of shapes."""

import gc
import os
import threading
from collections.abc import Callable, Hashable
from contextlib import suppress
from enum import Enum
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any
from weakref import WeakSet, WeakValueDictionary

import jax

from bayesimp.compilation import cache
from bayesimp.compilation.fingerprint import fingerprint


class Effort(Enum):
    """How hard XLA tries on a CPU. Each takes about twice as long to compile as the one before."""

    LOW = "low"  # the code runs about three times slower than usual
    USUAL = "usual"
    HIGH = "high"  # exponentials and logarithms are vectorised, as a long table deserves


# With this pass, an `optimization_barrier` would not keep operations from being fused.
_SKIPPED = "cse_barrier_expander"
_SLOW_PASSES = (
    "while-loop-invariant-code-motion,while-loop-constant-sinking,simplify-while-loops,"
    "tree_reduction_rewriter,reshape-mover"
)
# These apply to our programs only, and not every version of XLA has all.
_CPU_OPTIONS: dict[str, Any] = {
    # The library gets only the matrix products: it is slower at reductions.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    # Each part that is compiled in parallel has a cost of its own.
    "xla_cpu_parallel_codegen_split_count": min(32, 2 * (os.cpu_count() or 1)),
    "xla_disable_hlo_passes": _SKIPPED,
}
_BY_EFFORT: dict[Effort, dict[str, Any]] = {
    Effort.LOW: {
        "xla_cpu_use_fusion_emitters": False,
        "xla_backend_optimization_level": 0,
        "xla_disable_hlo_passes": f"{_SKIPPED},{_SLOW_PASSES}",
    },
    Effort.USUAL: {"xla_cpu_use_fusion_emitters": False},
    Effort.HIGH: {"xla_cpu_prefer_vector_width": 512},
}
_locks: WeakValueDictionary[Hashable, Any] = WeakValueDictionary()  # of programs being compiled
_finding_lock = threading.Lock()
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
    effort: Effort = Effort.USUAL,
) -> Any:
    """`make(*settings)`, compiled in the caller's precision for arguments shaped like these."""
    leaves, structure = jax.tree.flatten(arguments)
    canonical = jax.dtypes.canonicalize_dtype
    shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, canonical(leaf.dtype)) for leaf in leaves)
    program = make, _Settings(settings), structure, shapes, effort
    with _finding_lock:
        lock = _locks.setdefault(program, threading.RLock())
    with lock:
        return _compiled(*program)


@lru_cache(maxsize=128)
def _compiled(
    make: Callable[..., Callable], settings: tuple, structure: Any, shapes: tuple, effort: Effort
) -> Any:
    def build() -> Any:
        function, arguments = make(*settings), jax.tree.unflatten(structure, shapes)
        (notice := threading.Timer(_LONG_WAIT, _announce)).start()
        try:
            return _compile(_lower(function, arguments), effort)
        finally:
            notice.cancel()

    if _short_of_mappings():
        _forget_programs()
        gc.collect()
    name, layout = (make.__module__, make.__qualname__), repr((structure, shapes))
    return cache.kept(fingerprint(name, settings, layout, effort), build)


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


def _compile(lowered: Any, effort: Effort) -> Any:
    options: dict[str, Any] = {}
    if jax.default_backend() == "cpu":
        options = _CPU_OPTIONS | _BY_EFFORT[effort]
    while True:
        try:
            return lowered.compile(options)
        except jax.errors.JaxRuntimeError as error:
            refused = [name for name in options if name in str(error)]
            if not refused:
                raise
            del options[refused[0]]
