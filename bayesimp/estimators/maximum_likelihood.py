"""Maximum likelihood, on all the rows or on those that a robust screen keeps."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from bayesimp.estimators import conjugate
from bayesimp.estimators.base import Estimate, Estimator, Fit, ModelState, Status, no_status
from bayesimp.estimators.laplace import laplace, posterior_mode
from bayesimp.estimators.newton import Posterior
from bayesimp.estimators.scale_mixture import scale_mixture
from bayesimp.families import COUNT, LEVEL, Family, SmoothFamily
from bayesimp.families.student_t import StudentT
from bayesimp.numerics.regression import Regression

# Half the deviance beyond which a row is left out: an ordinary one, and a leverage point.
_SURPRISING, _SURPRISING_AT_A_DISTANCE = 6.0, 2.5


class MaximumLikelihood(Estimator):
    samples_exactly = True

    def suits(self, family: type[Family]) -> bool:
        return True

    def estimate(self, family: Any, data: Regression, previous: ModelState) -> Estimate:
        data = self.rows(family, data, previous)
        if isinstance(family, SmoothFamily):
            posterior = Posterior(family, data)
            mode = posterior_mode(posterior, previous.parameters)
            point = posterior.unflatten(mode.theta)
            status = Status.NOT_CONVERGED.when(~mode.converged)
        else:
            point = conjugate.solve(data.moments(), data, previous.parameters.aux[0]).parameters
            status = no_status()
        return Estimate(point, point, data.weight, data.weight > 0, status)

    def sample(self, key: Array, family: Any, data: Regression, previous: ModelState) -> Fit:
        data = self.rows(family, data, previous)
        if isinstance(family, SmoothFamily):
            return laplace(key, family, data, previous)
        if isinstance(family, StudentT):
            return scale_mixture(key, family, data, previous)
        return conjugate.conjugate(key, data, previous.parameters.aux[0], previous.iteration == 0)


class TrimmedLikelihood(MaximumLikelihood):
    """Begins on the trusted rows. Each later visit keeps the rows that the last fit explains."""

    robust = True

    def suits(self, family: type[Family]) -> bool:
        return issubclass(family, SmoothFamily)

    def rows(self, family: Any, data: Regression, previous: ModelState) -> Regression:
        coef, aux = previous.parameters
        trusted = data.trusted_weight > 0
        surprise = -family.log_density(data.eta(coef), aux, data.y, data.levels)
        if family.domain is COUNT:
            best = jnp.log(jnp.maximum(data.y, 1e-8))[None]
            surprise += family.log_density(best, aux, data.y, data.levels)
            kept = surprise < jnp.where(trusted, _SURPRISING, _SURPRISING_AT_A_DISTANCE)
        elif family.domain is LEVEL:
            # A wrong category at an ordinary point has little pull, and may just be a rare one.
            kept = trusted | (surprise < _SURPRISING_AT_A_DISTANCE)
        else:
            kept = trusted
        return data.reweighted(data.weight * jnp.where(previous.iteration == 0, trusted, kept))
