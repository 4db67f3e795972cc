"""The posterior mode by Optax's L-BFGS, for likelihoods that need not be concave."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from bayesimp.estimators.newton import Mode, Posterior, flatten
from bayesimp.numerics.precision import by_precision
from bayesimp.numerics.regression import Parameters
from bayesimp.numerics.triangular import whiten

_MOST_STEPS = 300


def find_mode(posterior: Posterior, start: Parameters) -> Mode:
    import optax

    rows = posterior.data.weight.sum()

    def loss(theta: Array) -> Array:
        return -posterior.log_density(theta * posterior.free) / rows

    solver, value_and_gradient = optax.lbfgs(), optax.value_and_grad_from_state(loss)

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        count, theta, state, _ = carry
        value, gradient = value_and_gradient(theta, state=state)
        move, state = solver.update(
            gradient, state, theta, value=value, grad=gradient, value_fn=loss
        )
        return count + 1, theta + move, state, gradient

    def unfinished(carry: tuple[Any, ...]) -> Array:
        steep = jnp.linalg.norm(carry[3]) * jnp.sqrt(rows) > by_precision(1e-3, 3e-2)
        return steep & (carry[0] < _MOST_STEPS)

    first = flatten(start) * posterior.free
    initial: tuple[Any, ...] = (0, first, solver.init(first), jnp.full_like(first, jnp.inf))
    _, theta, _, gradient = lax.while_loop(unfinished, step, initial)
    factor = posterior.factor(theta)
    return Mode(theta, factor, jnp.linalg.norm(whiten(factor[0], gradient * rows)) < 0.5)
