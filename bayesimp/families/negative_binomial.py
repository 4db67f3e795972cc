"""Negative binomial regression: counts with variance μ + αμ²."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import block_diag

from bayesimp.families.poisson import Poisson, rate
from bayesimp.numerics.regression import Parameters, Regression
from bayesimp.numerics.scales import Scale
from bayesimp.numerics.variates import gamma, poisson

# The prior on log α spans all but Poisson (α = 0.001) to far more spread than geometric (α = 20).
_PRIOR_MEAN, _PRIOR_SD = -2.0, 2.5
_TRIES = 10


def _log_rising(size: Array, y: Array) -> Array:
    """log Γ(size + y) − log Γ(size), by Stirling's series four steps up.

    It keeps its digits at a large size, and compiles and runs faster than the gamma function.
    """

    def correction(z: Array) -> Array:
        return (1 / 12 - (1 / 360 - 1 / (1260 * z**2)) / z**2) / z

    up = size + 4
    series = (up - 0.5) * jnp.log1p(y / up) + y * (jnp.log(up + y) - 1)
    steps = math.prod((1 + y / (size + k) for k in range(4)), start=jnp.ones(()))
    return series + correction(up + y) - correction(up) - jnp.log(steps)


@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    """`aux` holds log α."""

    aux_name = "log_alpha"

    def shape(self, levels: int) -> tuple[int, int]:
        return 1, 1

    def start(self, data: Regression) -> Parameters:
        return super().start(data)._replace(aux=jnp.array([-1.0]))

    def log_density(self, eta: Array, aux: Array, y: Array, levels: Array) -> Array:
        size, log_odds = jnp.exp(-aux[0]), eta[0] + aux[0]
        return _log_rising(size, y) + y * log_odds - (y + size) * jax.nn.softplus(log_odds)

    def log_mass(self, eta: Array, aux: Array, y: Array, levels: Array) -> Array:
        return self.log_density(eta, aux, y, levels) - lax.lgamma(y + 1)

    def log_prior(self, parameters: Parameters, data: Regression) -> Array:
        dispersion = ((parameters.aux[0] - _PRIOR_MEAN) / _PRIOR_SD) ** 2 / 2
        return super().log_prior(parameters, data) - dispersion

    def curvature(self, parameters: Parameters, data: Regression) -> Array:
        coef, aux = parameters
        eta, size = data.eta(coef), jnp.exp(-aux[0])
        odds = eta[0] + aux[0]
        row_information = (data.y + size) * jax.nn.sigmoid(odds) * jax.nn.sigmoid(-odds)
        slopes = data.gram(data.weight * row_information) + jnp.diag(data.precision)

        # A central difference, which compiles faster than a second derivative.
        step = 0.05
        at = jax.vmap(lambda a: self.log_density(eta, a, data.y, data.levels) @ data.weight)
        hessian = at(aux + step * jnp.array([[-1.0], [0.0], [1.0]])) @ jnp.array([-1.0, 2.0, -1.0])
        dispersion = jnp.abs(hessian) / step**2 + 1 / _PRIOR_SD**2
        # The mean and the dispersion are orthogonal, so the block between them is 0 on average.
        return block_diag(slopes, dispersion[None, None])[None]

    def sample(self, key: Array, eta: Array, aux: Array, scale: Scale) -> Array:
        """Truncated at the upper limit, unless nearly all the distribution lies above it."""
        size, limit = jnp.exp(-aux[0]), scale.upper + 1

        def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
            tries, counts = state
            mixing_key, count_key = jax.random.split(jax.random.fold_in(key, tries))
            mean = rate(eta[0]) * gamma(mixing_key, size, eta[0].shape) / size
            new = poisson(count_key, jnp.minimum(mean, 2 * scale.upper))
            return tries + 1, jnp.where(counts >= limit, new, counts)

        def unfinished(state: tuple[Array, Array]) -> Array:
            return (state[0] < _TRIES) & (state[1] >= limit).any()

        # Above any limit, so that every row is drawn at least once.
        first = jnp.full(eta[0].shape, jnp.inf)
        return lax.while_loop(unfinished, attempt, (jnp.int32(0), first))[1]
