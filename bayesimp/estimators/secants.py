"""Limited-memory BFGS, which learns from the last few steps how far off a rough curvature is."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

_MEMORY = 6


class Secants(NamedTuple):
    """In coordinates where the rough curvature is the identity. The latest pair comes first."""

    moves: Array  # (memory, parameters)
    changes: Array  # the fall in the gradient over each move
    gradient: Array
    step: Array  # towards the maximum

    @classmethod
    def blank(cls, size: int) -> Secants:
        return cls(*jnp.zeros((2, _MEMORY, size)), *jnp.zeros((2, size)))

    def updated(self, length: Array, gradient: Array) -> Secants:
        """After a move of `length` times the last step."""
        moves = jnp.concatenate([length * self.step[None], self.moves[:-1]])
        changes = jnp.concatenate([(self.gradient - gradient)[None], self.changes[:-1]])
        curved = (moves * changes).sum(axis=1)
        weights = jnp.where(curved > 0, 1 / curved, 0.0)

        def remove(left: Array, pair: tuple[Array, ...]) -> tuple[Array, Array]:
            move, change, weight = pair
            share = weight * (move @ left)
            return left - share * change, share

        def restore(step: Array, pair: tuple[Array, ...]) -> tuple[Array, None]:
            move, change, weight, share = pair
            return step + (share - weight * (change @ step)) * move, None

        left, shares = lax.scan(remove, gradient, (moves, changes, weights))
        scale = jnp.where(curved[0] > 0, curved[0] / (changes[0] @ changes[0]), 1.0)
        step, _ = lax.scan(restore, scale * left, (moves, changes, weights, shares), reverse=True)
        return Secants(moves, changes, gradient, step)
