"""Between a column's own values and the numbers that models work with.

The functions that take `xp` serve both the planner, in NumPy, and the sweep, in JAX.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

_TINY = 1e-300


def to_power(xp: Any, values: Any, power: Any) -> Any:
    """`values ** power`, with the logarithm at power 0."""
    log = xp.log(xp.where(power == 1, 1.0, xp.maximum(values, _TINY)))
    return xp.where(power == 1, values, xp.where(power == 0, log, xp.exp(power * log)))


def from_power(values: Array, power: Array) -> Array:
    log = jnp.where(power == 0, values, jnp.log(jnp.maximum(values, _TINY)) / power)
    return jnp.where(power == 1, values, jnp.exp(log))


class Slots(NamedTuple):
    """How each column of the design matrix follows from one column of the table."""

    source: Any  # the table's column
    level: Any  # not NaN: the slot is the indicator of this value
    power: Any
    floor: Any  # values are raised to this before the power is taken
    centre: Any
    scale: Any
    spike: Any  # not NaN: the slot is 0 at this value

    def encode(self, xp: Any, values: Any) -> Any:
        """Slots from their sources' values; the last axis runs over slots."""
        powered = to_power(xp, xp.maximum(values, self.floor), self.power)
        amount = xp.where(values == self.spike, 0.0, (powered - self.centre) / self.scale)
        return xp.where(xp.isnan(self.level), amount, values == self.level)


class Scale(NamedTuple):
    """A response's model scale, and the values that it may take."""

    power: Array
    centre: Array
    scale: Array
    lower: Array
    upper: Array
    whole: Array
    support: Array  # a categorical response's values in ascending order, padded with infinity
    levels: Array

    def standardise(self, values: Array) -> Array:
        return (to_power(jnp, values, self.power) - self.centre) / self.scale

    def restore(self, standardised: Array) -> Array:
        return self.admit(from_power(standardised * self.scale + self.centre, self.power))

    def admit(self, values: Array) -> Array:
        rounded = jnp.where(self.whole, jnp.floor(values + 0.5), values)
        return jnp.clip(rounded, self.lower, self.upper)

    def limits(self) -> tuple[Array, Array]:
        """The bounds on the model scale, widened to all that rounds to within them."""
        slack = jnp.where(self.whole, 0.5, 0.0)
        return self.standardise(self.lower - slack), self.standardise(self.upper + slack)
