"""NumPyro's No-U-Turn sampler, in coordinates that the Laplace approximation makes round."""

from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from bayesimp.estimators import conjugate
from bayesimp.estimators.base import Fit, ModelState, Status
from bayesimp.estimators.laplace import posterior_mode
from bayesimp.estimators.newton import Posterior, flatten
from bayesimp.families import REAL, Family, SmoothFamily
from bayesimp.families.automatic import AutomaticFamily
from bayesimp.families.gaussian import Gaussian
from bayesimp.numerics.regression import Parameters, Regression
from bayesimp.numerics.triangular import inverted

# The step size is adapted on a column's first visit, and then carried along with the position.
_WARM_UP, _TRANSITIONS = 150, 10


def nuts(key: Array, family: Family, data: Regression, previous: ModelState) -> Fit:
    if isinstance(family, SmoothFamily):
        return _sample(key, Posterior(family, data), previous.parameters, previous)
    sigma = previous.parameters.aux[0]
    near = _with_aux(conjugate.solve(data.moments(), data, sigma).parameters, jnp.log)
    proper = replace(data, precision=jnp.maximum(data.precision, conjugate.FLAT_PRECISION))
    logged = previous._replace(parameters=_with_aux(previous.parameters, jnp.log))
    fit = _sample(key, Posterior(_LogSigmaGaussian(), proper), near, logged)
    point, draw = _with_aux(fit.point, jnp.exp), _with_aux(fit.draw, jnp.exp)
    return fit._replace(point=point, draw=draw, next_start=draw)


def _with_aux(parameters: Parameters, change: Any) -> Parameters:
    return parameters._replace(aux=change(parameters.aux))


@dataclass(frozen=True)
class _LogSigmaGaussian(AutomaticFamily):
    domain, optimiser = REAL, "newton"
    shape, sample, expect = Gaussian.shape, Gaussian.sample, Gaussian.expect  # type: ignore[assignment]

    def log_density(self, eta: Array, aux: Array, y: Array, levels: Array) -> Array:
        return Gaussian().log_density(eta, jnp.exp(aux), y, levels)


def _sample(key: Array, posterior: Posterior, near: Parameters, previous: ModelState) -> Fit:
    from numpyro.infer.hmc import hmc

    mode, free, first = posterior_mode(posterior, near), posterior.free, previous.iteration == 0
    blocks, root = mode.factor.shape[:2], inverted(mode.factor)

    def theta(z: Array) -> Array:
        return mode.theta + jnp.einsum("bij,bi->bj", root, (z * free).reshape(blocks)).ravel()

    def potential(z: Array) -> Array:
        return jnp.where(free, 0.0, z**2 / 2).sum() - posterior.log_density(theta(z))

    gap = jnp.where(free & ~first, flatten(previous.parameters) - mode.theta, 0.0)
    start = jnp.einsum("bij,bi->bj", mode.factor, gap.reshape(blocks)).ravel()
    begin, transition = hmc(potential, algo="NUTS")
    options = {"adapt_mass_matrix": False, "target_accept_prob": 0.9, "max_tree_depth": 8}
    state = begin(start, _WARM_UP, step_size=0.5, rng_key=key, **options)
    size = jnp.where(first, state.adapt_state.step_size, previous.own["step_size"])
    skipped = jnp.where(first, 0, _WARM_UP).astype(state.i.dtype)
    state = state._replace(i=skipped, adapt_state=state.adapt_state._replace(step_size=size))

    def advance(index: Array, carry: tuple[Any, Array]) -> tuple[Any, Array]:
        state = transition(carry[0])
        return state, carry[1] | (state.diverging & (index >= _WARM_UP))

    state, diverged = lax.fori_loop(skipped, _WARM_UP + _TRANSITIONS, advance, (state, False))
    point, draw = posterior.unflatten(mode.theta), posterior.unflatten(theta(state.z))
    status, own = Status.DIVERGENT.when(diverged), {"step_size": state.adapt_state.step_size}
    return Fit(point, draw, draw, posterior.data.weight > 0, status, own)
