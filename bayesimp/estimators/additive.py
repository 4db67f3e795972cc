"""An additive model: penalised splines, each with its smoothness learned from the data."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from bayesimp.estimators import conjugate
from bayesimp.estimators.base import ModelState
from bayesimp.estimators.maximum_likelihood import MaximumLikelihood
from bayesimp.families import Family
from bayesimp.families.gaussian import Gaussian
from bayesimp.numerics.regression import Regression
from bayesimp.numerics.triangular import inverted

_ROUNDS = 15


class Additive(MaximumLikelihood):
    """A spline's penalty is a normal prior, whose width maximises the evidence."""

    samples_exactly = False

    def suits(self, family: type[Family]) -> bool:
        return family is Gaussian

    def rows(self, family: Any, data: Regression, previous: ModelState) -> Regression:
        if data.smooth is None or data.term is None:
            return data
        moments, smooth = data.moments(), data.smooth & data.active
        together = 1.0 * ((data.term[:, None] == data.term) & smooth)

        def update(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            precision, sigma = state
            fit = conjugate.solve(moments, replace(data, precision=precision), sigma)
            root = inverted(fit.factor)
            # MacKay's update: the coefficients' effective number over their sum of squares.
            used = together @ (1 - precision * sigma**2 * (root**2).sum(axis=0))
            learned = jnp.clip(used / (together @ fit.coef**2 + 1e-20), 1e-6, 1e8)
            return jnp.where(smooth, learned, precision), fit.sigma

        initial = jnp.where(smooth, 1.0, data.precision), previous.parameters.aux[0]
        precision, _ = lax.fori_loop(0, _ROUNDS, update, initial)
        return replace(data, precision=precision, kept_moments=lambda: moments)
