"""Multinomial logistic regression for unordered categories.

Every category's coefficients have the same prior, so no category is favoured as the reference.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesimp.families.base import LEVEL, POINT_POSTERIORS, Family, SmoothFamily, rounded_up
from bayesimp.numerics.regression import Parameters, Regression, crossed, predictors, weighted_grams
from bayesimp.numerics.row_lists import Block, RowList, take
from bayesimp.numerics.scales import Scale
from bayesimp.numerics.variates import category, uniform

# The joint information matrix costs (levels × width)² for each row.
MOST_JOINT_LEVELS, MOST_JOINT_PARAMETERS = 12, 400
_BLOCK, _MOST_LOG_ODDS = 512, 40.0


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

    def _by_level(self, data: Regression) -> tuple[Array, Array]:
        """The rows in the order of their categories, with the unweighted last; and where each
        begins.
        """
        level = jnp.where(data.weight > 0, data.y, self.capacity).astype(jnp.int32)
        ranked, order = lax.sort((level, jnp.arange(len(level), dtype=jnp.int32)), num_keys=1)
        return order, jnp.searchsorted(ranked, jnp.arange(self.capacity + 1))

    def own_score(
        self, data: Regression
    ) -> Callable[[Parameters], tuple[Array, Parameters]] | None:
        """In single precision, over the weighted rows alone, and in blocks that stay in cache."""
        size = math.gcd(len(data.x), _BLOCK)
        if data.offset is not None or size < 64:
            return None
        order, edges = self._by_level(data)
        used = take(data.weight, order) > 0
        x = jnp.where(used[:, None], take(data.x, order), 0.0).astype(jnp.float32)
        y = jnp.where(used, take(data.y, order), 0).astype(jnp.int32)
        blocks = jax.tree.map(
            lambda a: a.reshape(-1, size, *a.shape[1:]),
            (x, y, take(data.weight, order).astype(jnp.float32)),
        )

        level = jnp.arange(self.capacity, dtype=jnp.int32)[:, None]

        def score(parameters: Parameters) -> tuple[Array, Parameters]:
            coef = parameters.coef.astype(jnp.float32)

            def add(index: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
                x, y, weight = (array[index] for array in blocks)
                eta = predictors(coef, x)
                # Against the row's own category, so that the odds sum to 1 or more.
                own = jnp.take_along_axis(eta, y[None], axis=0, mode="promise_in_bounds")
                odds = jnp.exp(jnp.clip(eta - own, -_MOST_LOG_ODDS, _MOST_LOG_ODDS))
                total = (level[:, 0] < data.levels).astype(jnp.float32) @ odds
                residual = weight * (level == y) - weight / total * odds
                return sums[0] - weight @ jnp.log(total), sums[1] + residual @ x

            blank = jnp.zeros(()), jnp.zeros_like(coef)
            value, gradient = lax.fori_loop(0, (edges[-1] + size - 1) // size, add, blank)
            return value, parameters._replace(coef=gradient.astype(value.dtype))

        return score

    def curvature(self, parameters: Parameters, data: Regression) -> Array:
        """Each category's own rows stand in for all rows weighted by its probability."""
        (linear, width), (order, edges) = parameters.coef.shape, self._by_level(data)

        def add(total: Array, block: Block) -> Array:
            x = take(data.x, block.rows)
            return total + crossed(x * (block.valid * take(data.weight, block.rows))[:, None], x)

        def own(level: Array) -> Array:
            return RowList(order, edges[level], edges[level + 1]).fold(
                add, jnp.zeros((width, width)), most=128
            )

        blocks = lax.map(own, jnp.arange(linear))
        # A rare category's few rows miss most directions, which its share of all the rows covers.
        share = blocks[:, :1, :1] / data.weight.sum()
        return 0.75 * blocks + 0.25 * share * blocks.sum(axis=0) + jnp.diag(2 * data.precision)
