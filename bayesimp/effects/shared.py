"""Effects that several rows share, drawn in one block with a normal model's slopes.

Drawn in turn, they would hardly move: a wave's effect can stand in for a trending predictor, and a
school's for its budget. The unit's own process is integrated out by whitening.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from bayesimp.effects.base import Parts, State, Structure, Visit
from bayesimp.effects.serial import Gains, whitened, whitened_transposed
from bayesimp.estimators import Status
from bayesimp.numerics.regression import weighted_gram
from bayesimp.numerics.triangular import colour, guarded_factor, whiten
from bayesimp.numerics.variates import standard_normal

# The search stops once its error, summed over all coefficients, is about a tenth of one posterior
# standard deviation. The limit on its turns is a guess, and reaching it is an event.
_TOLERANCE, _MOST_TURNS = 0.01, 300


class Term(NamedTuple):
    """Coefficients with independent normal priors. A variance of 0 holds one at 0."""

    variance: Array
    columns: Array | None = None  # (steps, lanes, coefficients), if they are few
    times: Callable[[Array], Array] | None = None  # else from coefficients to (steps, lanes)
    information: Array | float = 0.0  # and roughly how much the rows say about each


@dataclass(frozen=True)
class Component(ABC):
    """One kind of shared effect. Its settings and state have names that no other one uses."""

    @abstractmethod
    def settings(self, parts: Parts) -> dict[str, np.ndarray]: ...

    @abstractmethod
    def start(self, structure: Structure) -> dict[str, np.ndarray]:
        """Its variances, as zeros that stand for wide ones."""

    @abstractmethod
    def terms(self, visit: Visit, state: State, filter_: Gains) -> list[Term]: ...

    @abstractmethod
    def update(self, key: Array, visit: Visit, state: State, coefficients: list[Array]) -> State:
        """Its variances, given the coefficients of its terms."""


class Drawn(NamedTuple):
    dense: Array  # the coefficients of the whitened columns
    others: list[Array]  # those of each term that has no columns
    status: Array


def draw_jointly(
    key: Array,
    filter_: Gains,
    white: Array,
    response: Array,
    precision: Array,
    free: Array,
    others: Sequence[Term],
) -> Drawn:
    """`white` is (cells, columns) and `response` (cells,), both whitened.

    The posterior mean, after noise is added to the data and to the priors' means, is an exact
    posterior draw (Papandreou and Yuille, 2010). With many coefficients it is found by conjugate
    gradients, each turn of which is one pass over the rows.
    """
    gram = weighted_gram(white, jnp.ones(len(white)))
    factor, shape = guarded_factor(gram + jnp.diag(precision), free), filter_.variance.shape
    if not others:
        noise = standard_normal(key, precision.shape) * free
        return Drawn(
            colour(factor, whiten(factor, response @ white * free) + noise), [], jnp.int32(0)
        )
    # The other coefficients are in units of their prior's standard deviation.
    sds = [jnp.sqrt(term.variance) for term in others]
    start, unflatten = ravel_pytree([0 * precision, *sds])

    def offset(parts: list[Array]) -> Array:
        scaled = zip(others, sds, parts, strict=True)
        return sum(term.times(sd * part) for term, sd, part in scaled)  # type: ignore[misc, return-value]

    def times(flat: Array) -> Array:
        dense, *rest = unflatten(flat)
        return white @ dense + whitened(jnp, filter_, offset(rest)).ravel()

    def transposed(values: Array) -> Array:
        by_cell = whitened_transposed(jnp, filter_, values.reshape(shape))
        return ravel_pytree([values @ white * free, jax.vjp(offset, sds)[1](by_cell)])[0]

    def preconditioned(flat: Array) -> Array:
        dense, *rest = unflatten(flat)
        rest = [r / (1 + t.variance * t.information) for r, t in zip(rest, others, strict=True)]
        return ravel_pytree([colour(factor, whiten(factor, dense)), rest])[0]

    prior = ravel_pytree([precision * free, *(1.0 * (sd > 0) for sd in sds)])[0]
    noise = standard_normal(key, (len(start) + len(response),))
    right = transposed(response + noise[len(start) :]) + jnp.sqrt(prior) * noise[: len(start)]
    found, left = _solve(lambda v: transposed(times(v)) + prior * v, preconditioned, right)
    dense, *rest = unflatten(found)
    scaled = [sd * part for sd, part in zip(sds, rest, strict=True)]
    return Drawn(dense, scaled, Status.NOT_CONVERGED.when(left > 100 * _TOLERANCE))


def _solve(
    apply: Callable[[Array], Array], preconditioned: Callable[[Array], Array], right: Array
) -> tuple[Array, Array]:
    """Conjugate gradients, and the error that is left. JAX's own stop by a relative error, where
    ours must be small beside the posterior's spread.
    """

    def turn(state: tuple) -> tuple:
        count, point, residual, direction, size = state
        along = apply(direction)
        length = size / (direction @ along)
        residual = residual - length * along
        guess = preconditioned(residual)
        new_size = residual @ guess
        following = guess + new_size / size * direction
        return count + 1, point + length * direction, residual, following, new_size

    guess = preconditioned(right)
    state = lax.while_loop(
        lambda state: (state[0] < _MOST_TURNS) & (state[4] > _TOLERANCE),
        turn,
        (jnp.int32(0), 0 * right, right, guess, right @ guess),
    )
    return state[1], state[4]


def listed(regressors: tuple[int, ...], room: int) -> np.ndarray:
    """Padded with a number past the last regressor."""
    return np.array([*regressors, *[NO_REGRESSOR] * (room - len(regressors))], np.int32)


NO_REGRESSOR = 2**30
