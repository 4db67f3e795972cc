"""Multinomial logistic regression for unordered categories.

Every category's coefficients have the same prior, so no category is favoured as the reference.
"""

from __future__ import annotations

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesimp.families.base import LEVEL, Family, SmoothFamily, rounded_up
from bayesimp.numerics.regression import Parameters, Regression, weighted_gram, weighted_grams
from bayesimp.numerics.sampling import category, uniform
from bayesimp.numerics.scales import Scale

# The joint information matrix costs (levels × width)² for each row.
_MOST_JOINT_LEVELS, _MOST_JOINT_PARAMETERS = 12, 1000


@dataclass(frozen=True)
class Softmax(SmoothFamily):
    """The linear predictors are log-odds against the first category."""

    domain = LEVEL
    ordered = False

    @classmethod
    def sized(cls, levels: int, width: int) -> Family:
        joint = levels <= _MOST_JOINT_LEVELS and levels * width <= _MOST_JOINT_PARAMETERS
        return (Softmax if joint or levels <= 4 else ManyLevelSoftmax)(rounded_up(levels))

    def shape(self, levels: int) -> tuple[int, int]:
        return levels - 1, 0

    def utilities(self, eta: Array) -> Array:
        return jnp.concatenate([jnp.zeros_like(eta[:1]), eta])

    def _logits(self, eta: Array, levels: Array) -> Array:
        return jnp.where(jnp.arange(self.capacity)[:, None] < levels, self.utilities(eta), -1e30)

    def _chances(self, eta: Array, levels: Array) -> Array:
        return jax.nn.softmax(self._logits(eta, levels), axis=0)

    def log_density(self, eta: Array, aux: Array, y: Array, levels: Array) -> Array:
        logits = self._logits(eta, levels)
        shifted = logits - lax.stop_gradient(logits.max(axis=0))
        chosen = jnp.where(jnp.arange(self.capacity)[:, None] == y, shifted, 0.0).sum(axis=0)
        return chosen - jnp.log(jnp.exp(shifted).sum(axis=0))

    def log_prior(self, parameters: Parameters, data: Regression) -> Array:
        coef = parameters.coef
        return -data.precision @ ((coef**2).sum(axis=0) - coef.sum(axis=0) ** 2 / data.levels)

    def curvature(self, parameters: Parameters, data: Regression) -> Array:
        linear, width = parameters.coef.shape
        chance = self._chances(data.eta(parameters.coef), data.levels)[1:]
        a, b = np.tril_indices(linear)
        same = 1.0 * (a == b)
        blocks = weighted_grams(data.x, data.weight * chance[a] * (same[:, None] - chance[b]))
        blocks += (same - 1 / data.levels)[:, None, None] * jnp.diag(2 * data.precision)
        pair = np.zeros((linear, linear), int)
        pair[a, b] = pair[b, a] = np.arange(len(a))
        return blocks[pair].transpose(0, 2, 1, 3).reshape(1, linear * width, linear * width)

    def sample(self, key: Array, eta: Array, aux: Array, scale: Scale) -> Array:
        return category(uniform(key, eta[0].shape), self._chances(eta, scale.levels))

    def expect(self, eta: Array, aux: Array, scale: Scale) -> Array:
        return self._logits(eta, scale.levels).argmax(axis=0).astype(float)


@dataclass(frozen=True)
class ManyLevelSoftmax(Softmax):
    """One linear predictor for each category, with the information between categories left out.

    That part is a product of two probabilities, and so is small when there are many categories.
    """

    def shape(self, levels: int) -> tuple[int, int]:
        return levels, 0

    def utilities(self, eta: Array) -> Array:
        return eta

    def start(self, data: Regression) -> Parameters:
        counts = jnp.zeros(self.capacity).at[data.y.astype(int)].add(data.weight)
        log_share = jnp.log((counts + 0.5) * data.levels / data.weight.sum())
        start = super().start(data)
        return start._replace(coef=start.coef.at[:, 0].set(log_share))

    def log_prior(self, parameters: Parameters, data: Regression) -> Array:
        return -(data.precision * parameters.coef**2).sum()

    def curvature(self, parameters: Parameters, data: Regression) -> Array:
        linear, width = parameters.coef.shape
        chance = self._chances(data.eta(parameters.coef), data.levels)

        def add_level(level: Array, blocks: Array) -> Array:
            block = weighted_gram(data.x, data.weight * chance[level])
            return blocks.at[level].set(block + jnp.diag(2 * data.precision))

        return lax.fori_loop(0, data.levels, add_level, jnp.zeros((linear, width, width)))
