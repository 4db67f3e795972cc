"""Cholesky factors, and solves with them. Leading axes are batches."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from bayesimp.numerics.precision import by_precision


def _batched(function: Callable[..., Array], matrix: Array, *others: Array) -> Array:
    """On a CPU, one matrix at a time, even under `vmap`.

    JAX's LAPACK kernels hand a large batch to the thread pool that they run on and then wait for
    it, so as many such calls at once as there are cores never return.
    """
    if jax.default_backend() == "cpu":
        function = sequential_vmap(function)
    for size in reversed(matrix.shape[:-2]):
        function = jax.vmap(function) if size > 1 else partial(_only_one, function)
    return function(matrix, *others)


def _only_one(function: Callable[..., Array], *arrays: Array) -> Array:
    return function(*(array[0] for array in arrays))[None]


def factorise(matrix: Array, free: Array) -> Array:
    """The Cholesky factor of the `free` rows and columns, with the identity in the others."""
    both = free[..., :, None] & free[..., None, :]
    padded = jnp.where(both, matrix, jnp.eye(matrix.shape[-1]))
    return _batched(lambda one: lax.linalg.cholesky(one, symmetrize_input=False), padded)


def guarded_factor(matrix: Array, free: Array) -> Array:
    """The same, with enough added to the diagonal to solve a singular system."""
    jitter = by_precision(1e-11, 2e-6) * jnp.diagonal(matrix, axis1=-2, axis2=-1) + 1e-20
    return factorise(matrix + jitter[..., None] * jnp.eye(matrix.shape[-1]), free)


def _solve(factor: Array, right: Array, transposed: bool) -> Array:
    def one(a: Array, b: Array) -> Array:
        return lax.linalg.triangular_solve(a, b, left_side=True, lower=True, transpose_a=transposed)

    return _batched(one, factor, right)


def whiten(factor: Array, vector: Array) -> Array:
    """L⁻¹v."""
    return _solve(factor, vector[..., None], False)[..., 0]


def colour(factor: Array, vector: Array) -> Array:
    """L⁻ᵀv, which turns standard normals into draws with precision LLᵀ."""
    return _solve(factor, vector[..., None], True)[..., 0]


def inverted(factor: Array) -> Array:
    """L⁻¹."""
    return _solve(factor, jnp.broadcast_to(jnp.eye(factor.shape[-1]), factor.shape), False)
