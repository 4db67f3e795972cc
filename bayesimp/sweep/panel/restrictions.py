"""Drawn values, made to respect what a column never does within a unit."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesimp.numerics.row_lists import take
from bayesimp.numerics.variates import standard_normal, uniform
from bayesimp.sweep.panel.panel_arrays import Runs, Stayers


def rearranged(runs: Runs, drawn: Array) -> Array:
    """Each run of holes is held between its observed ends, and then sorted.

    Sorting keeps the run's mean, where a running maximum would raise it, and never takes a curve
    further from a monotone truth (Chernozhukov, Fernández-Val and Galichon, 2009).
    """

    def in_order() -> Array:
        signed = runs.direction * jnp.clip(drawn, runs.limits[0], runs.limits[1])
        _, ordered = lax.sort((runs.run, signed), num_keys=2)
        return drawn.at[runs.in_time].set(runs.direction * ordered)

    return lax.cond(runs.direction != 0, in_order, lambda: drawn)


def held_still(key: Array, stayers: Stayers, unit: Array, drawn: Array) -> Array:
    """A unit that is drawn to be a stayer has its observed value in all its holes."""
    share_key, unit_key = jax.random.split(key)
    chance = jax.nn.sigmoid(stayers.log_odds + stayers.error * standard_normal(share_key))
    stays = uniform(unit_key, chance.shape) < chance
    return jnp.where(take(stays, unit), take(stayers.value, unit), drawn)
