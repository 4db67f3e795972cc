"""What an estimator is given, and what it returns."""

from __future__ import annotations

from abc import ABC, abstractmethod
from enum import IntFlag
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bayesimp.families import Family
from bayesimp.numerics.regression import Parameters, Regression


class Status(IntFlag):
    """What went wrong inside compiled code. The flags travel out as one integer."""

    NOT_CONVERGED = 1
    NOT_FINITE = 2
    EXACT_FIT = 4
    ZERO_SCALE = 8
    DIVERGENT = 16
    TERM_NOT_FINITE = 32

    def when(self, condition: ArrayLike) -> Array:
        return jnp.where(condition, jnp.int32(self.value), jnp.int32(0))


def no_status() -> Array:
    return jnp.int32(0)


class Memory(NamedTuple):
    """What a column's last visit left for the next."""

    parameters: Parameters
    age: Any = 0  # how many visits there have been
    tuning: Any = 0.0  # one number of the estimator's own, such as a step size


class Estimate(NamedTuple):
    point: Parameters
    remembered: Parameters
    robustness: Array  # (rows,) the data's weights, lowered for outliers
    inliers: Array  # (rows,)
    status: Array


class Fit(NamedTuple):
    point: Parameters  # the estimate, which places the donors
    draw: Parameters  # the posterior draw, which places the recipients
    remembered: Parameters  # where the next visit starts
    donors: Array  # (rows,) the rows that may lend a value or a residual
    status: Array
    tuning: Any = 0.0


class Estimator(ABC):
    """A way to a family's parameters."""

    robust = False
    samples_exactly = False  # it maximises a likelihood, so NUTS can take its place

    @abstractmethod
    def suits(self, family: type[Family]) -> bool: ...

    @abstractmethod
    def estimate(self, family: Any, data: Regression, memory: Memory) -> Estimate: ...

    @abstractmethod
    def sample(self, key: Array, family: Any, data: Regression, memory: Memory) -> Fit:
        """A draw from the family's usual posterior: exact or Laplace."""

    def rows(self, family: Any, data: Regression, memory: Memory) -> Regression:
        """The data whose likelihood it maximises."""
        return data
