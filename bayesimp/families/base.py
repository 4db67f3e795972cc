"""What a likelihood has to provide."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from bayesimp.numerics.regression import LONG_TABLE, Parameters, Regression
from bayesimp.numerics.scales import Scale


class Domain(ABC):
    """The kind of value that a likelihood is written for."""

    @abstractmethod
    def to_model(self, values: Array, scale: Scale) -> Array: ...

    @abstractmethod
    def to_data(self, y: Array, scale: Scale) -> Array: ...

    @abstractmethod
    def span(self, scale: Scale) -> tuple[Array, Array]:
        """The stretch of the real line that `snap` maps onto the possible values."""

    def snap(self, point: Array, scale: Scale) -> Array:
        return jnp.round(point)


class _Real(Domain):
    def to_model(self, values: Array, scale: Scale) -> Array:
        return scale.standardise(values)

    def to_data(self, y: Array, scale: Scale) -> Array:
        return scale.restore(y)

    def span(self, scale: Scale) -> tuple[Array, Array]:
        return scale.limits()

    def snap(self, point: Array, scale: Scale) -> Array:
        return point


class _Count(Domain):
    def to_model(self, values: Array, scale: Scale) -> Array:
        return values

    def to_data(self, y: Array, scale: Scale) -> Array:
        return scale.admit(y)

    def span(self, scale: Scale) -> tuple[Array, Array]:
        return scale.edges()


class _Raw(_Count):
    """The user's own numbers, for the user's own likelihood."""

    def snap(self, point: Array, scale: Scale) -> Array:
        return scale.admit(point)


class _Level(Domain):
    def to_model(self, values: Array, scale: Scale) -> Array:
        return (values > scale.support[:, None]).sum(axis=0).astype(float)

    def to_data(self, y: Array, scale: Scale) -> Array:
        level = jnp.clip(y.astype(int), 0, scale.levels - 1)
        return jnp.where(jnp.isnan(y), jnp.nan, scale.support[level])

    def span(self, scale: Scale) -> tuple[Array, Array]:
        return jnp.array(-0.5), scale.levels - 0.5


REAL, COUNT, LEVEL, RAW = _Real(), _Count(), _Level(), _Raw()

# The sources of parameters that need nothing but a point estimate.
POINT_POSTERIORS = ("bootstrap", "robust_bootstrap", "none")


@dataclass(frozen=True)
class Family(ABC):
    """A likelihood. Equal instances share compiled code.

    `eta` is always the (linear predictors, rows) array `coef @ x.T`.
    """

    capacity: int = 0  # the most categories that this instance has room for

    domain: ClassVar[Domain]
    posteriors: ClassVar[tuple[str, ...]]  # the first is the default
    aux_name: ClassVar[str] = "aux"
    ordered: ClassVar[bool] = True  # one linear predictor ranks the rows, so donors can be matched
    most_levels: ClassVar[float] = float("inf")

    @classmethod
    def sized(cls, levels: int, width: int) -> Family:
        """The instance for a response with `levels` categories and `width` predictors."""
        return cls()

    def shape(self, levels: int) -> tuple[int, int]:
        """How many linear predictors and auxiliary parameters `levels` categories take."""
        return 1, 0

    def zeros(self, width: int) -> Parameters:
        linear, aux = self.shape(self.capacity)
        return Parameters(jnp.zeros((linear, width)), jnp.zeros(aux))

    def start(self, data: Regression) -> Parameters:
        """Where a fit begins when there is no earlier one."""
        return self.zeros(data.x.shape[1])

    @abstractmethod
    def log_density(self, eta: Array, aux: Array, y: Array, levels: Array) -> Array:
        """Each row's log-density, up to terms that are free of the parameters."""

    def log_mass(self, eta: Array, aux: Array, y: Array, levels: Array) -> Array:
        """The same, with the terms in `y`. That of a built-in discrete family is exact."""
        return self.log_density(eta, aux, y, levels)

    @abstractmethod
    def sample(self, key: Array, eta: Array, aux: Array, scale: Scale) -> Array:
        """One draw for each row, on the model scale."""

    @abstractmethod
    def expect(self, eta: Array, aux: Array, scale: Scale) -> Array:
        """Each row's mean, or its most probable category."""


@dataclass(frozen=True)
class SmoothFamily(Family):
    """A likelihood whose posterior is found by Newton's method.

    Its parameters are laid out as `coef.ravel()` and then `aux`.
    """

    posteriors: ClassVar[tuple[str, ...]] = ("laplace", "nuts", *POINT_POSTERIORS)
    optimiser: ClassVar[str] = "newton"
    rough: ClassVar[bool] = False  # `curvature` only guides the search, and never goes stale

    @abstractmethod
    def curvature(self, parameters: Parameters, data: Regression) -> Array:
        """The posterior's information matrix as (blocks, size, size) diagonal blocks."""

    def log_prior(self, parameters: Parameters, data: Regression) -> Array:
        return -(data.precision * parameters.coef**2).sum() / 2

    def arranged(self, data: Regression) -> Regression:
        """The same regression, as `curvature` and `own_score` take it.

        Single precision is ample for log-odds, but not for the means of large counts.
        """
        if len(data.x) < LONG_TABLE:
            return data
        return data.transposed(jnp.float32 if self.domain is LEVEL else float)

    def own_score(
        self, data: Regression
    ) -> Callable[[Parameters], tuple[Array, Parameters]] | None:
        """The log-likelihood and its gradient, where a family has a faster way than JAX's."""
        return None

    def free(self, data: Regression) -> Parameters:
        """Which parameters are fitted; the others pad a shared shape and stay at 0."""
        linear, aux = self.shape(self.capacity)
        used_linear, used_aux = self.shape(data.levels)  # type: ignore[arg-type]
        coef = (jnp.arange(linear) < used_linear)[:, None] & data.active
        return Parameters(coef, jnp.arange(aux) < used_aux)

    def projected(self, move: Parameters, data: Regression) -> Parameters:
        """Without its part in directions that the search for the mode should leave alone."""
        return move


def rounded_up(levels: int) -> int:
    """Bounds for `levels` categories, in steps, so that similar columns share compiled code."""
    return -(-levels // 4) * 4
