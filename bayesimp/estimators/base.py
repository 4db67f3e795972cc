"""What an estimator is given, and what it returns."""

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
    LOW_ACCEPTANCE = 64

    def when(self, condition: ArrayLike) -> Array:
        return jnp.where(condition, jnp.int32(self.value), jnp.int32(0))


def no_status() -> Array:
    return jnp.int32(0)


class ModelState(NamedTuple):
    """What a column's last visit left for the next."""

    parameters: Parameters
    iteration: Any = 0  # how many visits there have been
    own: Any = None  # a pytree of the model's own, shaped like `Fitter.blank_state`


class Estimate(NamedTuple):
    point: Parameters
    next_start: Parameters
    robustness: Array  # (rows,) the data's weights, lowered for outliers
    inliers: Array  # (rows,)
    status: Array


class Fit(NamedTuple):
    point: Parameters  # the estimate, which places the donors
    draw: Parameters  # the posterior draw, which places the recipients
    next_start: Parameters  # where the next visit starts
    donors: Array  # (rows,) the rows that may lend a value or a residual
    status: Array
    own: Any = None  # its own state, if it has changed


class Estimator(ABC):
    """A way to a family's parameters."""

    robust = False
    samples_exactly = False  # it maximises a likelihood, so NUTS can take its place
    state_names: tuple[str, ...] = ()  # the numbers that `sample` keeps between visits

    @abstractmethod
    def suits(self, family: type[Family]) -> bool: ...

    @abstractmethod
    def estimate(self, family: Any, data: Regression, previous: ModelState) -> Estimate: ...

    @abstractmethod
    def sample(self, key: Array, family: Any, data: Regression, previous: ModelState) -> Fit:
        """A draw from the family's usual posterior: exact or Laplace."""

    def rows(self, family: Any, data: Regression, previous: ModelState) -> Regression:
        """The data whose likelihood it maximises."""
        return data
