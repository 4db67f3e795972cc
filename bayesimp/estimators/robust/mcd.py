"""The minimum covariance determinant (Rousseeuw and Van Driessen, 1999), reweighted."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesimp.numerics.ranks import kth_smallest, spread_rows
from bayesimp.numerics.regression import weighted_gram
from bayesimp.numerics.triangular import factorise, inverted

_SAMPLE_ROWS, _FINALISTS = 512, 10
_RIDGE = 1e-8  # lets rows that lie on one plane have a covariance


class Ellipsoid(NamedTuple):
    centre: Array
    covariance: Array


class Constants(NamedTuple):
    """What follows from χ², which the caller computes."""

    half: Array  # how many rows the raw estimate keeps
    raw_factor: Array  # makes the raw covariance right for normal data
    cutoff: Array  # on squared distances, for reweighting
    final_factor: Array


def mcd(x: Array, weight: Array, active: Array, constants: Constants) -> tuple[Ellipsoid, Array]:
    """The reweighted estimate and the raw one's log-determinant.

    The columns of `x` are robustly standardised, and those that are not `active` are 0.
    """
    rows, valid = spread_rows(weight, min(len(x), max(_SAMPLE_ROWS, 8 * x.shape[1])))
    sample, sample_weight = x[rows], 1.0 * valid
    half = jnp.ceil(constants.half * sample_weight.sum() / weight.sum() - 1e-6)

    def improved(steps: int, starts: Ellipsoid) -> tuple[Ellipsoid, Array]:
        return jax.vmap(lambda s: _concentrate(sample, sample_weight, active, half, s, steps))(
            starts
        )

    starts, volumes = improved(2, _starts(sample, sample_weight, active))
    chosen = lax.top_k(-jnp.nan_to_num(volumes, nan=jnp.inf), _FINALISTS)[1]
    finalists, volumes = improved(20, jax.tree.map(lambda field: field[chosen], starts))
    best = jax.tree.map(lambda field: field[volumes.argmin()], finalists)
    raw, volume = _concentrate(x, weight, active, constants.half, best, 15)
    near = _distances(x, raw, active)[0] <= constants.cutoff * constants.raw_factor
    final = _moments(x, weight * near)
    return final._replace(covariance=final.covariance * constants.final_factor), volume


def _moments(x: Array, weight: Array) -> Ellipsoid:
    count = jnp.maximum(weight.sum(), 2.0)
    centre = weight @ x / count
    covariance = weighted_gram(x - centre, weight) / (count - 1)
    return Ellipsoid(centre, covariance + _RIDGE * jnp.eye(len(centre)))


def _distances(x: Array, ellipsoid: Ellipsoid, active: Array) -> tuple[Array, Array]:
    """Each row's squared distance, and the log-determinant."""
    factor = factorise(ellipsoid.covariance, active)
    root = inverted(factor)
    return (((x - ellipsoid.centre) @ root.T) ** 2).sum(axis=1), 2 * jnp.log(jnp.diag(factor)).sum()


def _concentrate(
    x: Array, weight: Array, active: Array, half: Array, start: Ellipsoid, steps: int
) -> tuple[Ellipsoid, Array]:
    def step(_: Array, ellipsoid: Ellipsoid) -> Ellipsoid:
        distances, _ = _distances(x, ellipsoid, active)
        return _moments(x, weight * (distances <= kth_smallest(distances, weight, half)))

    result = lax.fori_loop(0, steps, step, start)
    return result, _distances(x[:1], result, active)[1]


def _starts(x: Array, weight: Array, active: Array) -> Ellipsoid:
    """A sphere about the medians, and a fixed sequence of subsets just large enough."""
    width = x.shape[1]
    spots = np.random.default_rng(0).random((300 if width <= 16 else 30, width + 1))
    subsets = x[(spots * weight.sum()).astype(jnp.int32)]
    starts = jax.vmap(_moments, (0, None))(subsets, 1.0 * (jnp.arange(width + 1) <= active.sum()))
    return Ellipsoid(starts.centre.at[0].set(0.0), starts.covariance.at[0].set(jnp.eye(width)))
