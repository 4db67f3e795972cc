"""Gibbs sampling for Student-t regression."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesimp.estimators import conjugate
from bayesimp.estimators.base import Fit, ModelState, no_status
from bayesimp.families.student_t import StudentT
from bayesimp.numerics.regression import Parameters, Regression

# The chain goes on from the last visit, so only the first has to find the posterior.
_FIRST_ROUNDS, _LATER_ROUNDS = 40, 5


def scale_mixture(key: Array, family: StudentT, data: Regression, previous: ModelState) -> Fit:
    def gibbs_round(index: Array, state: tuple[Parameters, Array]) -> tuple[Parameters, Array]:
        df_key, precision_key, coef_key = jax.random.split(jax.random.fold_in(key, index), 3)
        (coef, (sigma, df)), _ = state
        standardised = jnp.where(data.weight > 0, (data.y - data.x @ coef[0]) / sigma, 0.0)
        df = family.draw_df(df_key, standardised, data.weight, df)
        precision = family.draw_precisions(precision_key, standardised, df)
        moments = data.reweighted(data.weight * precision).moments()
        fit = conjugate.solve(moments._replace(count=data.weight.sum()), data, sigma)
        drawn, sigma = conjugate.draw(coef_key, fit, data.active)
        return Parameters(drawn[None], jnp.stack([sigma, df])), fit.coef[None]

    rounds = jnp.where(previous.iteration == 0, _FIRST_ROUNDS, _LATER_ROUNDS)
    initial = (previous.parameters, previous.parameters.coef)
    draw, centre = lax.fori_loop(0, rounds, gibbs_round, initial)
    return Fit(draw._replace(coef=centre), draw, draw, data.weight > 0, no_status())
