"""What a fit returns."""

from __future__ import annotations

from enum import IntFlag
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bayesimp.numerics.regression import Parameters


class Status(IntFlag):
    """What went wrong inside compiled code. The flags travel out as one integer."""

    NOT_CONVERGED = 1
    NOT_FINITE = 2

    def when(self, condition: ArrayLike) -> Array:
        return jnp.where(condition, jnp.int32(self.value), jnp.int32(0))


def no_status() -> Array:
    return jnp.int32(0)


class Memory(NamedTuple):
    """What a column's last visit left for the next."""

    parameters: Parameters
    cold: Array  # there has been no visit yet


class Fit(NamedTuple):
    point: Parameters  # the estimate, which places the donors
    draw: Parameters  # the posterior draw, which places the recipients
    remembered: Parameters  # where the next visit starts
    donors: Array  # (rows,) the rows that may lend a value or a residual
    status: Array
