"""Between a column's own values and the numbers that models work with.

The functions that take `xp` serve both the planner, in NumPy, and the sweep, in JAX.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from bayesimp.numerics.transforms import Transform


class Encoding(NamedTuple):
    """How each column of the design matrix follows from one column of the table."""

    source: Any  # the table's column
    level: Any  # not NaN: the regressor is the indicator of this value
    transform: Transform
    floor: Any  # values are held between this and the ceiling before they are transformed
    ceiling: Any
    centre: Any
    scale: Any
    spike: Any  # not NaN: the regressor is 0 at this value

    def encode(self, xp: Any, values: Any) -> Any:
        """Encoding from their sources' values; the last axis runs over regressors."""
        transformed = self.transform.forward(
            xp, xp.minimum(xp.maximum(values, self.floor), self.ceiling)
        )
        amount = xp.where(values == self.spike, 0.0, (transformed - self.centre) / self.scale)
        return xp.where(xp.isnan(self.level), amount, values == self.level)


class Scale(NamedTuple):
    """A response's model scale, and the values that it may take."""

    transform: Transform
    centre: Array
    scale: Array
    lower: Array
    upper: Array
    whole: Array
    support: Array  # a categorical response's values in ascending order, padded with infinity
    levels: Array  # how many distinct values the response has

    def standardise(self, values: Array) -> Array:
        return (self.transform.forward(jnp, values) - self.centre) / self.scale

    def restore(self, standardised: Array) -> Array:
        return self.admit(self.transform.inverse(jnp, standardised * self.scale + self.centre))

    def admit(self, values: Array) -> Array:
        rounded = jnp.where(self.whole, jnp.floor(values + 0.5), values)
        return jnp.clip(rounded, self.lower, self.upper)

    def edges(self) -> tuple[Array, Array]:
        """The bounds, widened to all that rounds to within them."""
        slack = jnp.where(self.whole, 0.5, 0.0)
        return self.lower - slack, self.upper + slack

    def limits(self) -> tuple[Array, Array]:
        """The edges on the model scale."""
        lower, upper = self.edges()
        return self.standardise(lower), self.standardise(upper)
