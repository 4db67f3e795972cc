"""A discrete column's holes, drawn jointly from a Markov chain over each unit's rows.

Each cell has a few candidate values. A backward pass finds how likely the unit's later values are
after each, and a forward pass then draws from those. Where a column has too many values to list,
the candidates are a random pool that includes the cell's current value, which leaves the joint
distribution exactly in place (Neal, Beal and Roweis, 2004).
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesimp.numerics.variates import category, uniform


def draw_path(
    key: Array, transition: Callable[[Any, Any], Array], cells: Any, weight: Array, later: Array
) -> Array:
    """The number of each cell's chosen candidate, as (steps, lanes).

    `cells` is a tree of arrays whose first axis is the steps. `transition(earlier, own)` takes two
    steps of it, and gives (earlier candidates, own candidates, lanes) log-probabilities. `weight`
    is (steps, candidates, lanes) further log-weights. `later` marks all but each unit's first cell.
    """
    earlier = jax.tree.map(lambda field: jnp.roll(field, 1, axis=0), cells)

    def backward(ahead: Array, step: tuple) -> tuple[Array, Array]:
        before, own, weight, later = step
        message = jax.nn.logsumexp(transition(before, own) + weight + ahead, axis=1)
        return jnp.where(later, message - message.max(axis=0), 0.0), weight + ahead

    _, weight = lax.scan(backward, 0 * weight[0, :], (earlier, cells, weight, later), reverse=True)

    def forward(last: Array, step: tuple) -> tuple[Array, Array]:
        before, own, weight, u = step
        logs = jnp.take_along_axis(transition(before, own), last[None, None], axis=0)[0] + weight
        chosen = category(u, jnp.exp(logs - logs.max(axis=0))).astype(jnp.int32)
        return chosen, chosen

    steps = earlier, cells, weight, uniform(key, later.shape)
    return lax.scan(forward, jnp.zeros(later.shape[1], jnp.int32), steps)[1]
