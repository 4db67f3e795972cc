"""The panel model by dense covariance matrices, which share no code with the filter."""

import jax
import jax.numpy as jnp
import numpy as np

from bayesimp.compilation.compiling import compiled
from bayesimp.effects.lanes import lay_out
from bayesimp.effects.variances import ABSENT, Part, Series
from bayesimp.numerics.generator import GENERATOR

SPAN = 4.0


def theta_of(**sizes):
    """From standard deviations and times. The others are absent."""
    theta = np.r_[[ABSENT] * (Part.SHOCK + 1), 0.0, 0.0, 0.0]
    for name, size in sizes.items():
        theta[Part[name.upper()]] = size / SPAN if name == "head_start" else np.log(size)
    return theta


def covariance(theta, times, scale=1.0, kinds=None):
    """Of one unit's errors. `kinds` has 1 for a passing shock and 2 for a lasting one."""
    noise, level, walk, slope, sd, shock, slope_time, sd_time = np.exp(theta[: Part.HEAD_START])
    t, head = times - times[0], theta[Part.HEAD_START] * SPAN
    low, apart = np.minimum.outer(t, t), abs(np.subtract.outer(t, t))
    reach = slope_time * (1 - np.exp(-t / slope_time))  # of the first slope
    both = np.add.outer(reach, reach)
    integral = slope_time * (2 * low - both + slope_time * (1 - np.exp(-apart / slope_time)))
    total = slope**2 * (integral + head * both + head**2 + 1) + walk**2 * (low + 1)
    total += sd**2 * np.exp(-apart / sd_time) + noise**2 * np.eye(len(t))
    for place, kind in enumerate(() if kinds is None else kinds):
        passing, lasting = t == t[place], (t >= t[place]) * np.exp(-apart[place] / sd_time)
        effect = shock * (passing * (kind == 1) + lasting * (kind == 2))
        total += np.outer(effect, effect)
    return level**2 + scale**2 * total


def log_density(values, matrix):
    """Of the last axis of `values`, whose NaNs are left out. All its rows lack the same places."""
    seen = ~np.isnan(np.atleast_2d(values)[0])
    values, matrix = np.atleast_2d(values)[:, seen], matrix[np.ix_(seen, seen)]
    squares = (values.T * np.linalg.solve(matrix, values.T)).sum()
    return -(squares + len(values) * np.linalg.slogdet(matrix)[1]) / 2


def series_of(values, times):
    """From units by times, with a lane for each unit."""
    units = len(values)
    lanes = lay_out(np.repeat(range(units), len(times)), np.tile(times, units), 0, (0, units))
    cells = values.T
    return Series(
        lanes.gaps,
        np.ones(cells.shape),
        None,
        ~np.isnan(cells),
        np.nan_to_num(cells),
        np.array(SPAN),
    )


def last_states(step, start, chains, steps):
    """Of independent chains, each made by `step(key, state)`."""

    def run():
        def chain(key):
            return jax.lax.scan(
                lambda s, k: (step(k, s), None), start, jax.random.split(key, steps)
            )[0]

        return jax.lax.map(chain, jax.random.split(jax.random.key(0, impl=GENERATOR), chains))

    with jax.enable_x64():
        start = jax.tree.map(jnp.asarray, start)
        return jax.device_get(compiled(lambda run: run, (run,))())
