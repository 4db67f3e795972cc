"""Compiling ahead of time, once for each program and set of shapes."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any

import jax

# These apply to our programs only. The first halves compile time, and the second keeps small
# reductions out of a library that is slower at them. Not every version of XLA has both.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
}


def compiled(make: Callable[..., Callable], settings: tuple[Hashable, ...], *arguments: Any) -> Any:
    """`make(*settings)`, compiled in float64 for arguments shaped like these."""
    leaves, structure = jax.tree.flatten(arguments)
    shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
    return _compiled(make, settings, structure, shapes)


@lru_cache(maxsize=64)
def _compiled(make: Callable[..., Callable], settings: tuple, structure: Any, shapes: tuple) -> Any:
    with jax.enable_x64():
        lowered = jax.jit(make(*settings)).lower(*jax.tree.unflatten(structure, shapes))
        options = dict(_CPU_OPTIONS) if jax.default_backend() == "cpu" else {}
        while True:
            try:
                return lowered.compile(options)
            except jax.errors.JaxRuntimeError as error:
                refused = [name for name in options if name in str(error)]
                if not refused:
                    raise
                del options[refused[0]]
