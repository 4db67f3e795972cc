"""The backward pass over a filtered series, which draws all of a unit's holes together.

From a unit's last row to its first, each hole is drawn given every observed value and the holes
already drawn. That is one draw from their joint distribution (de Jong and Shephard, 1995), in which
any rule may choose each value from its conditional mean and standard deviation.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from bayesimp.effects.serial import Gains, Triple, congruent

READS = 1.0, 0.0, 1.0  # a value is the trend plus the autoregression


class Filtered(NamedTuple):
    """A column after the forward pass. Arrays are (steps, lanes)."""

    gains: Gains
    predicted: Array  # from the regressors and the unit's earlier observed values
    values: Array  # in the observed cells
    least_variance: Array  # the noise's, below which only rounding could take a conditional one


# From a carry, one step's inputs, and its cells' conditional means and standard deviations; to the
# carry, the cells' new values (NaN leaves a cell as it is), and any output.
Choose = Callable[[Any, Any, Array, Array], tuple[Any, Array, Any]]


def dot(left: Triple, right: Triple) -> Array:
    return left[0] * right[0] + left[1] * right[1] + left[2] * right[2]


def with_own_row(curvature: tuple, gain: Triple, variance: Array, observed: Array) -> tuple:
    """The later rows' curvature in the predicted state, with that of the row itself.

    The product L′NL is not multiplied out. Its terms would cancel, and where a level is far less
    certain than one step is, a backcast would be left with no digits.
    """

    def unexplained(line: Triple) -> Triple:
        learned = observed * dot(gain, line)
        return tuple(entry - h * learned for entry, h in zip(line, READS, strict=True))

    return tuple(
        tuple(entry + g * h * observed / variance for entry, h in zip(line, READS, strict=True))
        for line, g in zip(congruent(unexplained, curvature), READS, strict=True)
    )


def backward(filtered: Filtered, choose: Choose, carry: Any, inputs: Any) -> Any:
    """The stacked outputs of `choose`.

    An observed cell is offered its distribution given all the others. Replacing its value is then
    a Gibbs step, which is how censored and reweighted cells move.
    """

    def step(state: tuple, row: tuple[Filtered, Any]) -> tuple[tuple, Any]:
        # The later rows' log-likelihood has this slope and curvature in the filtered state.
        pull, curvature, carry = state
        ((transition, gain, variance, observed), predicted, old, least), given = row
        bent = tuple(dot(line, gain) for line in curvature)
        ahead, known = dot(gain, pull), dot(gain, bent)
        precision = 1 / variance + known
        mean = jnp.where(
            observed,
            old - ((old - predicted) / variance - ahead) / precision,
            predicted + variance * ahead,
        )
        left = jnp.where(observed, 1 / precision, variance * (1 - variance * known))
        left = jnp.clip(left, least, variance)
        carry, new, output = choose(carry, given, mean, jnp.sqrt(left))
        chosen = ~jnp.isnan(new)
        change = jnp.where(observed & chosen, new - old, 0.0)
        drawn = chosen & ~observed
        surprise = jnp.where(drawn, (new - mean) / left, 0.0)
        own = observed * ((old + change - predicted) / variance - ahead + known * change)
        loading = tuple(h - variance * b for h, b in zip(READS, bent, strict=True))
        pull = tuple(
            p - b * change + h * own + u * surprise
            for p, b, h, u in zip(pull, bent, READS, loading, strict=True)
        )

        curvature = tuple(
            tuple(
                entry + drawn * first * second / left
                for entry, second in zip(line, loading, strict=True)
            )
            for line, first in zip(
                with_own_row(curvature, gain, variance, observed), loading, strict=True
            )
        )
        return (transition.backward(pull), congruent(transition.backward, curvature), carry), output

    blank = (jnp.zeros(filtered.values.shape[1]),) * 3
    return lax.scan(step, (blank, (blank,) * 3, carry), (filtered, inputs), reverse=True)[1]


def given_the_others(filtered: Filtered) -> tuple[Array, Array]:
    """Each cell's mean and standard deviation, given the unit's other observed values."""

    def keep(carry: None, _: None, mean: Array, sd: Array) -> tuple[None, Array, tuple]:
        return carry, jnp.full_like(mean, jnp.nan), (mean, sd)

    return backward(filtered, keep, None, None)
