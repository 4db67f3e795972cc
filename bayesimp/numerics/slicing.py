"""Slice sampling (Neal, 2003) within a fixed bracket, for many independent variables at once."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from bayesimp.numerics.variates import uniform

_TRIES_A_MOVE, _SPARE_TRIES = 20, 60


class _Walk(NamedTuple):
    tries: Array
    point: Array
    height: Array
    bracket: Array  # (2, ...) shrinks until a move is made
    support: Array  # (2, ...) where each move's bracket starts
    moves_left: Array


def slice_sample(
    key: Array,
    log_density: Callable[[Array], Array],
    start: Array,
    bracket: tuple[ArrayLike, ArrayLike],
    moves: int = 1,
    wanted: ArrayLike = True,
    interval: bool = False,
    climb: ArrayLike = False,
) -> Array:
    """Make `moves` moves from `start`, wherever `wanted`.

    `interval` promises that the density is positive on one interval, so that a point outside it
    narrows all later brackets. With `climb` only rising moves are made, which finds the mode.
    """

    def height(value: Array, u: Array) -> Array:
        return value + jnp.where(climb, 0.0, jnp.log(u))

    def narrowed(ends: Array, point: Array, trial: Array) -> Array:
        below = trial < point
        return jnp.stack([jnp.where(below, trial, ends[0]), jnp.where(below, ends[1], trial)])

    def attempt(walk: _Walk) -> _Walk:
        u = uniform(jax.random.fold_in(key, walk.tries), (2, *start.shape))
        trial = walk.bracket[0] + u[0] * (walk.bracket[1] - walk.bracket[0])
        # The first try only measures the starting point, which saves compiling a second call.
        first = walk.tries == 0
        trial = jnp.where(first, start, trial)
        value = log_density(trial)
        moved = first | ((value >= walk.height) & (value > -jnp.inf) & (walk.moves_left > 0))
        outside = interval & ~moved & (value == -jnp.inf)
        support = jnp.where(outside, narrowed(walk.support, walk.point, trial), walk.support)
        return _Walk(
            walk.tries + 1,
            jnp.where(moved, trial, walk.point),
            jnp.where(moved, height(value, u[1]), walk.height),
            jnp.where(moved, support, narrowed(walk.bracket, walk.point, trial)),
            support,
            walk.moves_left - (moved & ~first),
        )

    def unfinished(walk: _Walk) -> Array:
        return (walk.moves_left > 0).any() & (walk.tries < _SPARE_TRIES + _TRIES_A_MOVE * moves)

    zero = jnp.zeros_like(start)
    ends = jnp.stack([zero + bracket[0], zero + bracket[1]])
    left = jnp.where(jnp.broadcast_to(wanted, start.shape), moves, 0).astype(jnp.int32)
    return lax.while_loop(unfinished, attempt, _Walk(jnp.int32(0), start, zero, ends, ends, left))[
        1
    ]
