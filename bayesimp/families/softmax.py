"""Multinomial logistic regression for unordered categories.

Every category's coefficients have the same prior, so no category is favoured as the reference.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesimp.families.base import LEVEL, POINT_POSTERIORS, Family, SmoothFamily, rounded_up
from bayesimp.numerics.ranks import sorted_rows
from bayesimp.numerics.regression import Parameters, Regression, definite, inner
from bayesimp.numerics.row_lists import sum_over_rows, take
from bayesimp.numerics.scales import Scale
from bayesimp.numerics.variates import category, uniform

# The joint information matrix costs (levels × width)² for each row.
MOST_JOINT_LEVELS, MOST_JOINT_PARAMETERS = 12, 400
_LEAST_LOG_ODDS = -40.0
_SCORE_ROWS, _CURVATURE_ROWS = 512, 128  # in a block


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

    def own_score(
        self, data: Regression
    ) -> Callable[[Parameters], tuple[Array, Parameters]] | None:
        if data.columns is None or data.offset is not None:
            return None
        rows = data.columns, data.y.astype(jnp.int32), data.weight.astype(jnp.float32)

        def score(parameters: Parameters) -> tuple[Array, Parameters]:
            coef = self.utilities(parameters.coef).astype(jnp.float32)
            value, gradient = self._score(coef, data.levels, *rows)
            return value, parameters._replace(coef=gradient.T[-len(parameters.coef) :])

        return score

    def _score(
        self, coef: Array, levels: Array, x: Array, y: Array, weight: Array
    ) -> tuple[Array, Array]:
        """The log-likelihood and its (width, categories) gradient, for (width, rows) `x`."""
        eta, level = coef @ x, jnp.arange(self.capacity, dtype=jnp.int32)
        eta = jnp.where(level[:, None] < levels, eta, -jnp.inf)
        top, own = eta.max(axis=0), jnp.take_along_axis(eta, y[None], 0, mode="promise_in_bounds")
        # Smaller odds would add nothing, and a CPU is slow with numbers that underflow.
        odds = jnp.exp(jnp.maximum(eta - top, _LEAST_LOG_ODDS))
        total = jnp.ones(self.capacity, jnp.float32) @ odds
        residual = weight * (level[:, None] == y) - weight / total * odds
        value = weight.astype(float) @ (own[0] - top - jnp.log(total))
        return value, inner(x, residual).astype(float)

    def curvature(self, parameters: Parameters, data: Regression) -> Array:
        linear, width = parameters.coef.shape
        chance = self._chances(data.eta(parameters.coef), data.levels)[1:]
        a, b = np.tril_indices(linear)
        same = 1.0 * (a == b)
        blocks = data.grams(data.weight * chance[a] * (same[:, None] - chance[b]))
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

    def projected(self, move: Parameters, data: Regression) -> Parameters:
        """Adding the same to every category changes no chance, and the prior is best without it."""
        mean = move.coef.sum(axis=0) / data.levels
        return move._replace(coef=move.coef - mean * self.free(data).coef)

    def arranged(self, data: Regression) -> Regression:
        """In the order of the categories. Rows without weight come last, and are skipped."""
        _, order = sorted_rows(self._level(data.y, data.weight))
        x, y, weight = (take(array, order) for array in (data.x, data.y, data.weight))
        offset = None if data.offset is None else data.offset[:, order]
        return replace(data.reweighted(weight), x=x, y=y, offset=offset).transposed(jnp.float32)

    def _level(self, y: Array, weight: Array) -> Array:
        return jnp.where(weight > 0, y, self.capacity).astype(jnp.int32)

    def _score(
        self, coef: Array, levels: Array, x: Array, y: Array, weight: Array
    ) -> tuple[Array, Array]:
        term = partial(super()._score, coef, levels)
        return sum_over_rows(term, 0, (weight > 0).sum(), _SCORE_ROWS, x, y, weight)

    def curvature(self, parameters: Parameters, data: Regression) -> Array:
        """Each category's own rows stand in for all rows weighted by its probability."""
        counts = jnp.bincount(self._level(data.y, data.weight), length=self.capacity)
        ends = jnp.cumsum(counts)
        rows = data.columns, data.weight.astype(jnp.float32)

        def own(span: tuple[Array, Array]) -> Array:
            return sum_over_rows(lambda x, w: inner(x * w, x), *span, _CURVATURE_ROWS, *rows)

        blocks = definite(lax.map(own, (ends - counts, ends)))
        # A rare category's few rows miss most directions, which its share of all the rows covers.
        share = blocks[:, :1, :1] / data.weight.sum()
        return (blocks + share * blocks.sum(axis=0)) / 2 + jnp.diag(2 * data.precision)
