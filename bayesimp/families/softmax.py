"""Multinomial logistic regression for unordered categories.

Every category's coefficients have the same prior, so no category is favoured as the reference.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesimp.families.base import LEVEL, POINT_POSTERIORS, Family, SmoothFamily, rounded_up
from bayesimp.numerics.regression import Parameters, Regression, weighted_grams
from bayesimp.numerics.row_lists import Block, RowList, take
from bayesimp.numerics.scales import Scale
from bayesimp.numerics.variates import category, uniform

# The joint information matrix costs (levels × width)² for each row.
MOST_JOINT_LEVELS, MOST_JOINT_PARAMETERS = 12, 400


@dataclass(frozen=True)
class Softmax(SmoothFamily):
    """The linear predictors are log-odds against the first category."""

    domain = LEVEL
    ordered = False

    @classmethod
    def sized(cls, levels: int, width: int) -> Family:
        joint = levels <= MOST_JOINT_LEVELS and levels * width <= MOST_JOINT_PARAMETERS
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
    """One linear predictor for each category, for a model too large for Laplace's approximation.

    Most of its coefficients rest on few rows, and normal draws of them would inflate the rare
    categories. It is refitted to a bootstrap sample instead, which needs only a rough curvature.
    """

    posteriors = POINT_POSTERIORS
    rough = True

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
        """Each category's own rows stand in for all rows weighted by its probability."""
        (rows, width), linear = data.x.shape, len(parameters.coef)
        level = jnp.where(data.weight > 0, data.y, linear).astype(jnp.int32)
        ranked, order = lax.sort((level, jnp.arange(rows, dtype=jnp.int32)), num_keys=1)
        edges = jnp.searchsorted(ranked, jnp.arange(linear + 1))

        def add(total: Array, block: Block) -> Array:
            x = take(data.x, block.rows)
            return total + (x * (block.valid * take(data.weight, block.rows))[:, None]).T @ x

        def own(level: Array) -> Array:
            return RowList(order, edges[level], edges[level + 1]).fold(
                add, jnp.zeros((width, width))
            )

        blocks = lax.map(own, jnp.arange(linear))
        # A rare category's few rows miss most directions, which its share of all the rows covers.
        share = blocks[:, :1, :1] / data.weight.sum()
        return 0.75 * blocks + 0.25 * share * blocks.sum(axis=0) + jnp.diag(2 * data.precision)
