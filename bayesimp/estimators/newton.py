"""The posterior mode of a smooth family, by Newton's method with a reused factorisation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesimp.estimators.secants import Secants
from bayesimp.families import SmoothFamily
from bayesimp.numerics.precision import by_precision
from bayesimp.numerics.regression import Parameters, Regression
from bayesimp.numerics.triangular import colour, factorise, inverted, whiten

_CLOSE_ENOUGH = 0.05  # distance left to the mode, in posterior standard deviations
_STALE_AFTER = 0.25  # a parameter's move beyond which the curvature is computed again
_MOST_FACTORISATIONS, _STEPS_PER_FACTORISATION = 40, 8


@dataclass(frozen=True)
class Posterior:
    """A family's log-posterior as a function of one flat vector."""

    family: SmoothFamily
    data: Regression

    def __post_init__(self) -> None:
        object.__setattr__(self, "data", self.family.arranged(self.data))

    @cached_property
    def free(self) -> Array:
        return flatten(self.family.free(self.data))

    @property
    def tolerance(self) -> Array:
        """A rough curvature converges slowly, so the distance is then that of each parameter."""
        return _CLOSE_ENOUGH * jnp.sqrt(self.free.sum() if self.family.rough else 1.0)

    def unflatten(self, theta: Array) -> Parameters:
        linear, _ = self.family.shape(self.family.capacity)
        size = linear * self.data.x.shape[1]
        return Parameters(theta[:size].reshape(linear, -1), theta[size:])

    def projected(self, move: Array) -> Array:
        free = self.unflatten(jnp.where(self.free, move.ravel(), 0.0))
        return flatten(self.family.projected(free, self.data))

    def log_density(self, theta: Array) -> Array:
        parameters, data = self.unflatten(theta), self.data
        eta = data.eta(parameters.coef)
        rows = self.family.log_density(eta, parameters.aux, data.y, data.levels)
        # A row that is left out may be wild enough to have no finite density.
        rows = jnp.where(data.weight > 0, rows, 0.0)
        return rows @ data.weight + self.family.log_prior(parameters, data)

    def with_gradient(self) -> Callable[[Array], tuple[Array, Array]]:
        """Of `log_density`. What does not depend on the parameters is worked out here, once."""
        if (score := self.family.own_score(self.data)) is None:
            return jax.value_and_grad(self.log_density)

        def both(theta: Array) -> tuple[Array, Array]:
            parameters = self.unflatten(theta)
            prior, pull = jax.value_and_grad(self.family.log_prior)(parameters, self.data)
            likelihood, gradient = score(parameters)
            return likelihood + prior, flatten(gradient) + flatten(pull)

        return both

    def factor(self, theta: Array) -> Array:
        blocks = self.family.curvature(self.unflatten(theta), self.data)
        return factorise(blocks, self.free.reshape(blocks.shape[:2]))


def flatten(parameters: Parameters) -> Array:
    return jnp.concatenate([parameters.coef.ravel(), parameters.aux])


class Mode(NamedTuple):
    theta: Array
    factor: Array  # (blocks, size, size) Cholesky factors of the curvature
    converged: Array


class _Search(NamedTuple):
    theta: Array
    value: Array
    direction: Array
    length: Array
    distance: Array
    steps: Array
    secants: Secants | None


def find_mode(posterior: Posterior, start: Parameters) -> Mode:
    free, evaluate = posterior.free, posterior.with_gradient()
    first = jnp.where(free, flatten(start), 0.0)

    def refactorise(state: tuple[Array, Mode]) -> tuple[Array, Mode]:
        count, mode = state
        factor = posterior.factor(mode.theta)
        search = _climb(posterior, evaluate, mode.theta, factor)
        fresh = posterior.family.rough | (jnp.abs(search.theta - mode.theta).max() < _STALE_AFTER)
        return count + 1, Mode(
            search.theta, factor, fresh & (search.distance < posterior.tolerance)
        )

    def unfinished(state: tuple[Array, Mode]) -> Array:
        return ~state[1].converged & (state[0] < _MOST_FACTORISATIONS)

    empty = jnp.zeros(jax.eval_shape(posterior.factor, first).shape)
    initial = (jnp.int32(0), Mode(first, empty, jnp.bool_(False)))
    return lax.while_loop(unfinished, refactorise, initial)[1]


def _climb(posterior: Posterior, evaluate: Callable, theta: Array, factor: Array) -> _Search:
    """Steps with one factorisation. A step that does not improve is tried again, shorter."""
    # With many linear predictors the curvature is costly or rough, so the steps correct it instead.
    corrected = not posterior.family.ordered
    # Arranged rows may be in single precision, which leaves noise in the value.
    rounding = by_precision(0.0 if posterior.data.columns is None else 1e-8, 1e-6)
    most = _STEPS_PER_FACTORISATION * (4 if corrected else 1)
    to_white, to_step = partial(whiten, factor), partial(colour, factor)
    if len(factor) > 1:  # many small triangular solves cost far more than products with inverses
        root = inverted(factor)
        to_white = partial(jnp.einsum, "bij,bj->bi", root)
        to_step = partial(jnp.einsum, "bij,bi->bj", root)

    def step(search: _Search) -> _Search:
        trial = search.theta + search.length * search.direction
        value, gradient = evaluate(trial)
        white = to_white(posterior.projected(gradient).reshape(factor.shape[:2]))
        secants = search.secants and search.secants.updated(search.length, white.ravel())
        towards = white if secants is None else secants.step.reshape(white.shape)
        direction = posterior.projected(to_step(towards))
        length, distance = jnp.minimum(2 * search.length, 1.0), jnp.linalg.norm(white)
        moved = _Search(trial, value, direction, length, distance, search.steps + 1, secants)
        stayed = search._replace(length=search.length / 4, steps=search.steps + 0.25)
        better = (value + rounding * jnp.abs(value) >= search.value) & jnp.isfinite(distance)
        return jax.tree.map(lambda a, b: jnp.where(better, a, b), moved, stayed)

    def unfinished(search: _Search) -> Array:
        return (search.distance >= posterior.tolerance) & (search.steps < most)

    # The first step has no length: it only evaluates the starting point.
    infinity, zero = jnp.array(jnp.inf), jnp.zeros(())
    secants = Secants.blank(len(theta)) if corrected else None
    initial = _Search(theta, -infinity, jnp.zeros_like(theta), zero + 1, infinity, zero, secants)
    return lax.while_loop(unfinished, step, initial)
