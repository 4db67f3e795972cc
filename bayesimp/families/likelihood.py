"""The user's own likelihood, given as a NumPyro distribution."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from bayesimp.families.automatic import AutomaticFamily
from bayesimp.families.base import RAW
from bayesimp.numerics.scales import Scale


@dataclass(frozen=True)
class Likelihood:
    """A family of your own, for `Model(family=...)`.

    `distribution(eta, *extra)` returns a NumPyro distribution of the column's own values. `eta` is
    each row's linear predictor, and `extra` are that many more parameters on the real line.
    """

    distribution: Callable[..., Any]
    _: KW_ONLY
    extra: int = 0

    @property
    def name(self) -> str:
        return getattr(self.distribution, "__name__", "likelihood")


@dataclass(frozen=True)
class UserFamily(AutomaticFamily):
    likelihood: Likelihood = Likelihood(print)

    domain = RAW
    optimiser = "lbfgs"
    aux_name = "extra"

    def shape(self, levels: int) -> tuple[int, int]:
        return 1, self.likelihood.extra

    def log_density(self, eta: Array, aux: Array, y: Array, levels: Array) -> Array:
        return self.likelihood.distribution(eta[0], *aux).log_prob(y)

    def sample(self, key: Array, eta: Array, aux: Array, scale: Scale) -> Array:

        # Some of JAX's samplers work only with its default generator.
        plain = jax.random.wrap_key_data(
            jax.random.bits(key, (2,), jnp.uint32), impl="threefry2x32"
        )
        return self.likelihood.distribution(eta[0], *aux).sample(plain).astype(float)

    def expect(self, eta: Array, aux: Array, scale: Scale) -> Array:
        return jnp.broadcast_to(self.likelihood.distribution(eta[0], *aux).mean, eta[0].shape)
