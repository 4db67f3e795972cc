"""The proportional-odds model for ordered categories."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from bayesimp.families.base import LEVEL, Family, SmoothFamily, rounded_up
from bayesimp.numerics.regression import Parameters, Regression
from bayesimp.numerics.scales import Scale
from bayesimp.numerics.variates import uniform

_GAP_PRIOR_SD = 2.5
_CAP = 40.0


@dataclass(frozen=True)
class Ordinal(SmoothFamily):
    """P(y ≤ k) = expit(cut_k − η). The first cut is 0 and `aux` holds the log gaps after it."""

    domain = LEVEL
    aux_name = "log_gap"

    @classmethod
    def sized(cls, levels: int, width: int) -> Family:
        return cls(max(12, rounded_up(levels)))

    def shape(self, levels: int) -> tuple[int, int]:
        return 1, levels - 2

    def start(self, data: Regression) -> Parameters:
        at_most = data.y <= jnp.arange(self.capacity - 1)[:, None]
        share = (at_most @ data.weight + 0.5) / (data.weight.sum() + 1)
        cuts = jnp.log(share / (1 - share))
        coef = super().start(data).coef.at[0, 0].set(-cuts[0])
        return Parameters(coef, jnp.log(jnp.maximum(jnp.diff(cuts), 0.01)))

    def _gaps_below(self, y: Array) -> tuple[Array, Array]:
        """(gaps, rows) indicators of the gaps that lie below each row's upper and lower cut."""
        gap = jnp.arange(self.capacity - 2)[:, None]
        return (gap < y).astype(float), (gap < y - 1).astype(float)

    def _margins(self, eta: Array, aux: Array, y: Array, levels: Array) -> tuple[Array, ...]:
        upper, lower = (jnp.exp(aux) @ below - eta[0] for below in self._gaps_below(y))
        has_upper, has_lower = y < levels - 1, y > 0
        width = jnp.where(has_upper & has_lower, upper - lower, 1.0)
        return upper, lower, width, has_upper, has_lower

    def log_density(self, eta: Array, aux: Array, y: Array, levels: Array) -> Array:
        upper, lower, _, has_upper, has_lower = self._margins(eta, aux, y, levels)
        # expit(a) − expit(b) = expit(a) expit(−b) (1 − exp(b − a)), which never cancels.
        own_gap = (jnp.arange(1, self.capacity - 1)[:, None] == y) & has_upper
        across = jnp.log(-jnp.expm1(-jnp.exp(aux))) @ own_gap.astype(float)
        # One logarithm serves both tails. Beyond the cap, a tail is linear.
        tails = jnp.where(has_upper, -upper, -_CAP), jnp.where(has_lower, lower, -_CAP)
        above, below = (jnp.minimum(tail, _CAP) for tail in tails)
        linear = (tails[0] - above) + (tails[1] - below)
        return across - jnp.log((1 + jnp.exp(above)) * (1 + jnp.exp(below))) - linear

    def log_prior(self, parameters: Parameters, data: Regression) -> Array:
        gaps = (parameters.aux**2).sum() / (2 * _GAP_PRIOR_SD**2)
        return super().log_prior(parameters, data) - gaps

    def curvature(self, parameters: Parameters, data: Regression) -> Array:
        coef, aux = parameters
        margins = self._margins(data.eta(coef), aux, data.y, data.levels)
        upper, lower, width, has_upper, has_lower = margins
        at_upper = data.weight * has_upper * _logistic_density(upper)
        at_lower = data.weight * has_lower * _logistic_density(lower)
        across = data.weight * (has_upper & has_lower) * jnp.exp(-width) / jnp.expm1(-width) ** 2
        slopes = data.gram(at_upper + at_lower) + jnp.diag(data.precision)
        # A row's cuts depend on its level alone, so the gaps need only sums within the levels.
        each = jnp.arange(self.capacity, dtype=float)
        member = (each[:, None] == data.y).astype(float)
        up, low = (jnp.exp(aux)[:, None] * below for below in self._gaps_below(each))
        rows_up, rows_low = self._gaps_below(data.y)
        mixed = -jnp.exp(aux)[:, None] * ((rows_up * at_upper + rows_low * at_lower) @ data.x)
        at_upper, at_lower, across = (member @ part for part in (at_upper, at_lower, across))
        gaps = (up * at_upper) @ up.T + (low * at_lower) @ low.T
        gaps += ((up - low) * across) @ (up - low).T + jnp.eye(len(aux)) / _GAP_PRIOR_SD**2
        return jnp.block([[slopes, mixed.T], [mixed, gaps]])[None]

    def _level(self, latent: Array, aux: Array, scale: Scale) -> Array:
        cuts = jnp.tri(len(aux) + 1, len(aux), -1) @ jnp.exp(aux)
        return jnp.minimum((latent > cuts[:, None]).sum(axis=0), scale.levels - 1).astype(float)

    def sample(self, key: Array, eta: Array, aux: Array, scale: Scale) -> Array:
        u = uniform(key, eta[0].shape)
        return self._level(eta[0] + jnp.log(u / (1 - u)), aux, scale)

    def expect(self, eta: Array, aux: Array, scale: Scale) -> Array:
        """The median category, which unlike the mode moves monotonically with η."""
        return self._level(eta[0], aux, scale)


def _logistic_density(value: Array) -> Array:
    return jax.nn.sigmoid(value) * jax.nn.sigmoid(-value)
