"""The tests' one way into the estimators."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np

from bayesimp.compilation.compiling import compiled
from bayesimp.estimators import Fitter, ModelState
from bayesimp.families import FAMILIES
from bayesimp.numerics.generator import GENERATOR
from bayesimp.numerics.regression import Regression
from bayesimp.runtime.execution import single_threaded_blas

_ROWS, _WIDTH = 448, 4


@cache
def _first_visits(fitter, count):
    def run(*fields):
        data = Regression(*fields)
        previous = ModelState(fitter.family.start(data), jnp.int32(0), fitter.blank_state(_WIDTH))
        keys = jax.random.split(jax.random.key(0, impl=GENERATOR), count)
        fits = jax.lax.map(lambda key: fitter(key, data, previous), keys)
        return fits.draw.coef, fits.draw.aux, fits.status

    return run


def posterior_draws(family, x, y, *, prior_sd=np.inf, levels=0, count=2000, estimator="ml"):
    """Independent draws of `coef` (count, linear predictors, terms) and of `aux`.

    The problem is padded as in a sweep, but with junk, which must not reach the posterior.
    """
    rows, width = x.shape
    padded_x = np.random.default_rng(0).normal(size=(_ROWS, _WIDTH))
    padded_x[:rows, :width] = x
    padded_y = np.r_[y, np.ones(_ROWS - rows)]
    weight, active = 1.0 * (np.arange(_ROWS) < rows), np.arange(_WIDTH) < width
    fields = (padded_x, padded_y, weight, active, active / prior_sd**2, np.int32(levels))
    sized = FAMILIES[family].sized(levels, _WIDTH)
    fitter = Fitter(sized, estimator, sized.posteriors[0])
    with jax.enable_x64(), single_threaded_blas():
        run = compiled(_first_visits, (fitter, count), *fields)
        coef, aux, status = jax.device_get(run(*fields))
    assert not status.any()
    assert not coef[:, :, width:].any()
    linear, others = sized.shape(levels)
    return coef[:, :linear, :width], aux[:, :others]
