"""The blocked single-precision score of a many-level softmax is that of its density."""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

from bayesimp.estimators.newton import Posterior
from bayesimp.families.softmax import ManyLevelSoftmax
from bayesimp.numerics.regression import Regression


def test_it_agrees_with_automatic_differentiation():
    rng, rows, width, levels = np.random.default_rng(0), 1536, 5, 14
    x = np.c_[np.ones(rows), rng.normal(size=(rows, width - 1))]
    y, weight = rng.integers(levels, size=rows), rng.poisson(1, rows)
    theta = rng.normal(size=16 * width)

    def both():
        given = x, 1.0 * y, 1.0 * weight, np.ones(width, bool), np.ones(width), levels
        posterior = Posterior(ManyLevelSoftmax(16), Regression(*map(jnp.asarray, given)))
        at = theta * posterior.free
        found = posterior.with_gradient()(at), jax.value_and_grad(posterior.log_density)(at)
        return [(value, gradient * posterior.free) for value, gradient in found]

    with jax.enable_x64(True):
        blocked, automatic = jax.jit(both)()
    assert_allclose(blocked[0], automatic[0], rtol=1e-5)
    assert_allclose(blocked[1], automatic[1], atol=1e-3)
