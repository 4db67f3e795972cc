"""A spread for each wave: a factor w on the standard deviations of all that is new in it.

log w is normal around 0. All waves move together, by Langevin steps (Roberts and Tweedie, 1996),
so that the time is linear in their number.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesimp.effects.membership import Groups
from bayesimp.effects.serial import predictions
from bayesimp.effects.variances import Series, process_of
from bayesimp.numerics.variates import standard_normal, uniform

_MOVES = 2  # in a round. Each costs about as much as three steps of θ
# A step goes between this share of the way to the mode and all of it. Many waves need short ones.
_SHORTEST = 0.03
_LONGEST_STEP = 0.7  # in log w


def draw_scales(
    key: Array, now: Array, sd: Array, theta: Array, series: Series, waves: Groups
) -> Array:
    """Each wave's log w. `waves` groups the cells, and `series.scale` leaves w out."""
    process, observed = process_of(jnp, theta[:, None, None], series.span), series.observed
    # A normal value has the information 2 about its log standard deviation.
    precision = 2 * waves.sums(1.0 * observed.ravel()) + sd**-2

    def log_posterior(logs: Array) -> tuple[Array, Array]:
        scale = series.scale * jnp.exp(waves.spread(logs)).reshape(observed.shape)
        given = series.gaps, scale, series.shocks, observed, series.residuals
        surprises, variances = (a[:, 0] for a in predictions(jnp, process, *given))
        by_lane = -(observed * (surprises**2 / variances + jnp.log(variances))).sum(axis=0) / 2
        by_lane -= ((logs / sd) ** 2).sum() / (2 * len(by_lane))
        return by_lane.sum(), by_lane

    def move(index: Array, here: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        uniform_key, noise_key = jax.random.split(jax.random.fold_in(key, index))
        (power, u), (logs, slope, value) = uniform(uniform_key, (2,)), here
        share = _SHORTEST**power
        width = jnp.sqrt(share * (2 - share) / precision)

        def centre(logs: Array, slope: Array) -> Array:
            return logs + share * jnp.clip(slope / precision, -_LONGEST_STEP, _LONGEST_STEP)

        noise = standard_normal(noise_key, logs.shape)
        # The first turn only evaluates the start, which saves compiling a second filter.
        trial = jnp.where(index == 0, logs, centre(logs, slope) + width * noise)
        there = trial, *jax.grad(log_posterior, has_aux=True)(trial)
        rise, back = (there[2] - value).sum(), (logs - centre(*there[:2])) / width
        # As for θ, any rise is accepted from far outside the posterior.
        climbs = (slope**2 @ (1 / precision) > 25 + 3 * len(logs)) & (rise > 0)
        accepted = (index == 0) | climbs | (jnp.log(u) < rise + (noise**2 - back**2).sum() / 2)
        return jax.tree.map(lambda new, old: jnp.where(accepted, new, old), there, here)

    return lax.fori_loop(0, _MOVES + 1, move, (now, 0 * now, jnp.zeros(observed.shape[1])))[0]
