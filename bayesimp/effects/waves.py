"""Shocks that all units share in a wave, and slopes that differ by wave.

The effects are a random walk plus noise over the waves, so a wave in which little is observed
borrows from its neighbours. Under that prior their coefficients in the cosine basis are
independent. The slowest cosines, which a trending predictor resembles, are ordinary columns. The
others cost one fast transform, which keeps the time nearly linear in the waves.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.fft import idct

from bayesimp.effects.base import Parts, State, Structure, Visit
from bayesimp.effects.deviations import draw_deviation
from bayesimp.effects.serial import Gains, whitened
from bayesimp.effects.shared import NO_REGRESSOR, Component, Term, listed
from bayesimp.numerics.variates import category, uniform

MOST_COLUMNS = 32  # a column costs its share of a cross-product, a turn of the search two passes
# The walk's variance over the noise's, from noise alone to a walk alone, with equal prior chances.
_RATIOS = np.exp(np.linspace(-12, 6, 13))
_PROBES = 6  # frequencies at which the rows' information is measured


def cosines(wave: Array, frequencies: Array, waves: int) -> Array:
    """The orthonormal basis of the discrete cosine transform, along a new last axis."""
    size = jnp.sqrt(jnp.where(frequencies == 0, 1.0, 2.0) / waves)
    return size * jnp.cos(jnp.pi * (wave[..., None] + 0.5) * frequencies / waves)


def spectra(waves: int) -> Array:
    """(ratios, waves) the cosines' relative prior variances, with a geometric mean of 1."""
    frequency = jnp.maximum(jnp.arange(waves), 1)
    logs = jnp.log1p(_RATIOS[:, None] / (2 * jnp.sin(jnp.pi * frequency / (2 * waves))) ** 2)
    return jnp.exp(logs - logs.mean(axis=1, keepdims=True))


@dataclass(frozen=True)
class Waves(Component):
    waves: int
    regressors: int  # the most that one column has; only the first gets the faster cosines

    def settings(self, parts: Parts) -> dict[str, np.ndarray]:
        return {"by wave": listed(parts.by_wave, self.regressors)}

    def start(self, structure: Structure) -> dict[str, np.ndarray]:
        return {"wave log sd": np.zeros(self.regressors), "wave ratio": np.zeros(self.regressors)}

    def _used(self, visit: Visit) -> Array:
        """(regressors, waves). The constant cosine is the regressor's own slope."""
        frequency, place = jnp.arange(self.waves), jnp.arange(self.regressors)[:, None]
        present = (visit.settings["by wave"] != NO_REGRESSOR)[:, None]
        return present & (frequency > 0) & ((place == 0) | (frequency < MOST_COLUMNS))

    def terms(self, visit: Visit, state: State, filter_: Gains) -> list[Term]:
        lanes, few = visit.structure.lanes, min(self.waves, MOST_COLUMNS)
        wave = jnp.minimum(lanes.cells(visit.structure.wave), self.waves - 1)
        shape = spectra(self.waves)[state["wave ratio"].astype(int)]
        variance = self._used(visit) * jnp.exp(2 * state["wave log sd"])[:, None] * shape
        z = visit.regressors(visit.settings["by wave"], lanes.rows)
        slow = cosines(jnp.arange(self.waves), jnp.arange(1, few), self.waves)[wave]
        columns = (z[..., None] * slow[:, :, None]).reshape(*wave.shape, -1)
        found = [Term(variance[:, 1:few].ravel(), columns)]
        if few == self.waves:
            return found

        def times(coef: Array) -> Array:
            return z[..., 0] * idct(jnp.pad(coef, (few, 0)), norm="ortho")[wave]

        probes = jnp.asarray(np.geomspace(few, self.waves - 1, _PROBES).round())
        probed = z[..., :1] * cosines(jnp.arange(self.waves), probes, self.waves)[wave]
        measured = jnp.log((whitened(jnp, filter_, probed) ** 2).sum(axis=(0, 1)) + 1e-20)
        between = jnp.interp(jnp.log(jnp.arange(few, self.waves)), jnp.log(probes), measured)
        return [*found, Term(variance[0, few:], None, times, jnp.exp(between))]

    def update(self, key: Array, visit: Visit, state: State, coefficients: list[Array]) -> State:
        ratio_key, sd_key = jax.random.split(key)
        slow, used = coefficients[0].reshape(self.regressors, -1), self._used(visit)
        coef = jnp.zeros(used.shape).at[:, 1 : 1 + slow.shape[1]].set(slow)
        for fast in coefficients[1:]:
            coef = coef.at[0, MOST_COLUMNS:].set(fast)
        shapes = spectra(self.waves)
        squares = (1 / shapes) @ (coef**2).T  # (ratios, regressors)
        log_chance = -(squares * jnp.exp(-2 * state["wave log sd"]) + jnp.log(shapes) @ used.T) / 2
        ratio = category(uniform(ratio_key, (self.regressors,)), jax.nn.softmax(log_chance, axis=0))
        chosen = squares[ratio.astype(int), jnp.arange(self.regressors)]
        log_sd = jnp.log(draw_deviation(sd_key, chosen, used.sum(axis=1)))
        return {"wave log sd": log_sd, "wave ratio": ratio}
