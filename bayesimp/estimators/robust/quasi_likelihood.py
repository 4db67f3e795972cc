"""Robust logistic and Poisson regression, by the Huber quasi-likelihood of Cantoni and Ronchetti
(2001)."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesimp.estimators.base import Estimate, Estimator, Fit, ModelState, Status
from bayesimp.estimators.robust.inliers import CUTOFF
from bayesimp.estimators.robust.losses import HUBER_TUNING as C
from bayesimp.families import Family
from bayesimp.families.logistic import Logistic
from bayesimp.families.poisson import Poisson, rate
from bayesimp.numerics.regression import Parameters, Regression, weighted_gram
from bayesimp.numerics.triangular import colour, guarded_factor, whiten
from bayesimp.numerics.variates import standard_normal

_MOST_STEPS = 200
_NEARLY_NORMAL = 400.0  # a larger Poisson mean has the same moments of ψ, to three decimals


class _Moments(NamedTuple):
    """Of the response, and of ψ(r) for its Pearson residual r, under the model."""

    mean: Array
    variance: Array
    psi: Array
    psi_squared: Array
    psi_times_r: Array


def _bernoulli(eta: Array) -> _Moments:
    eta = jnp.clip(eta, -30, 30)
    p, q = jax.nn.sigmoid(eta), jax.nn.sigmoid(-eta)
    up, down = jnp.exp(-eta / 2), jnp.exp(eta / 2)
    a, b = jnp.minimum(up, C), jnp.minimum(down, C)
    return _Moments(p, p * q, p * a - q * b, p * a**2 + q * b**2, p * a * up + q * b * down)


def _poisson(eta: Array) -> _Moments:
    mean = rate(jnp.maximum(eta, -30))
    mu = jnp.minimum(mean, _NEARLY_NORMAL)
    root = jnp.sqrt(mu)
    edges = jnp.floor(mu + C * root * jnp.array([[-1.0], [1.0]]))
    safe = jnp.maximum(edges, 0.0)
    at = (edges >= 0) * jnp.exp(safe * jnp.log(mu) - mu - lax.lgamma(safe + 1))
    through = (edges >= 0) * lax.igammac(safe + 1, jnp.broadcast_to(mu, safe.shape))
    below, above, ends = through[0], 1 - through[1], (edges + 1 - mu) * at
    middle = through[1] - through[0] + ends[0] - ends[1]
    psi = C * (above - below) + root * (at[0] - at[1])
    tails = C * root * (at[0] + at[1])
    return _Moments(mean, mean, psi, C**2 * (above + below) + middle, tails + middle)


_MOMENTS = {Logistic: _bernoulli, Poisson: _poisson}


@dataclass(frozen=True)
class QuasiLikelihood(Estimator):
    """Huber's ψ bounds the pull of a response, and untrusted rows get no weight."""

    tolerance: float = 0.02

    robust = True

    def suits(self, family: type[Family]) -> bool:
        return family in _MOMENTS

    def _at(self, family: Family, data: Regression, coef: Array) -> tuple[_Moments, Array]:
        moments = _MOMENTS[type(family)](data.eta(coef[None])[0])  # type: ignore[index]
        return moments, (data.y - moments.mean) / jnp.sqrt(moments.variance)

    def estimate(self, family: Any, data: Regression, previous: ModelState) -> Estimate:
        weight = data.trusted_weight

        def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            count, coef, _ = state
            moments, r = self._at(family, data, coef)
            score = weight * (jnp.clip(r, -C, C) - moments.psi) * jnp.sqrt(moments.variance)
            pull = weight * moments.variance * C / jnp.maximum(jnp.abs(r), C)
            information = weighted_gram(data.x, pull) + jnp.diag(data.precision)
            factor = guarded_factor(information, data.active)
            white = whiten(factor, (score @ data.x - data.precision * coef) * data.active)
            move = colour(factor, white)
            reach = jnp.sqrt(weight @ (data.x @ move) ** 2 / weight.sum())
            return count + 1, coef + move / jnp.maximum(reach, 1.0), jnp.linalg.norm(white)

        initial = (jnp.int32(0), previous.parameters.coef[0] * data.active, jnp.array(jnp.inf))
        _, coef, distance = lax.while_loop(
            lambda state: (state[2] > self.tolerance) & (state[0] < _MOST_STEPS), step, initial
        )
        size = jnp.abs(self._at(family, data, coef)[1])
        point = Parameters(coef[None], jnp.zeros(0))
        robustness, inliers = weight * C / jnp.maximum(size, C), (weight > 0) & (size < 2 * CUTOFF)
        status = Status.NOT_CONVERGED.when(~(distance <= max(self.tolerance, 0.1)))
        return Estimate(point, point, robustness, inliers, status)

    def sandwich(self, family: Family, data: Regression, coef: Array) -> tuple[Array, Array]:
        """The Cholesky factor of M, and Q. The estimate's covariance is M⁻¹QM⁻¹."""
        moments, weight = self._at(family, data, coef)[0], data.trusted_weight
        prior = jnp.diag(data.precision)
        bread = weighted_gram(data.x, weight * moments.variance * moments.psi_times_r) + prior
        meat = weighted_gram(data.x, weight * moments.variance * moments.psi_squared) + prior
        bias = (weight * moments.psi * jnp.sqrt(moments.variance)) @ data.x
        return guarded_factor(bread, data.active), meat - jnp.outer(bias, bias) / weight.sum()

    def sample(self, key: Array, family: Any, data: Regression, previous: ModelState) -> Fit:
        fit = self.estimate(family, data, previous)
        bread, meat = self.sandwich(family, data, fit.point.coef[0])
        noise = standard_normal(key, data.active.shape) * data.active
        error = colour(bread, whiten(bread, guarded_factor(meat, data.active) @ noise))
        draw = fit.point._replace(coef=fit.point.coef + error)
        return Fit(fit.point, draw, fit.point, fit.inliers, fit.status)
