"""Draws from the normal approximation at the posterior mode."""

import jax.numpy as jnp
from jax import Array, lax

from bayesimp.estimators import lbfgs, newton
from bayesimp.estimators.base import Fit, ModelState, Status
from bayesimp.estimators.newton import Mode, Posterior
from bayesimp.families import SmoothFamily
from bayesimp.numerics.regression import Parameters, Regression
from bayesimp.numerics.triangular import colour
from bayesimp.numerics.variates import box_muller, uniform

_PROPOSALS = 5
_OPTIMISERS = {"newton": newton.find_mode, "lbfgs": lbfgs.find_mode}


def posterior_mode(posterior: Posterior, start: Parameters) -> Mode:
    return _OPTIMISERS[posterior.family.optimiser](posterior, start)


def laplace(key: Array, family: SmoothFamily, data: Regression, previous: ModelState) -> Fit:
    posterior = Posterior(family, data)
    mode = posterior_mode(posterior, previous.parameters)
    point, draw = posterior.unflatten(mode.theta), posterior.unflatten(_draw(key, posterior, mode))
    return Fit(point, draw, point, data.weight > 0, Status.NOT_CONVERGED.when(~mode.converged))


def _draw(key: Array, posterior: Posterior, mode: Mode) -> Array:
    """A few Metropolis steps among Laplace draws.

    Under separation the posterior is lopsided, and a plain normal draw lands now and then on the
    side that the data rule out. These steps discard such draws and leave a good fit as it is.
    """
    u = uniform(key, (2, _PROPOSALS, len(mode.theta) + 1))

    evaluate = posterior.with_gradient()  # of which only the value is compiled

    def propose(state: tuple[Array, Array], noise: tuple) -> tuple[tuple[Array, Array], None]:
        (theta, log_ratio), (z, log_u) = state, noise
        proposal = mode.theta + colour(mode.factor, z.reshape(mode.factor.shape[:2])).ravel()
        proposed_ratio = evaluate(proposal)[0] + z @ z / 2
        accepted = log_u < proposed_ratio - log_ratio
        kept = jnp.where(accepted, proposal, theta), jnp.where(accepted, proposed_ratio, log_ratio)
        return kept, None

    noise = box_muller(u[0, :, 1:], u[1, :, 1:]) * posterior.free, jnp.log(u[0, :, 0])
    return lax.scan(propose, (mode.theta, jnp.array(-jnp.inf)), noise)[0][0]
