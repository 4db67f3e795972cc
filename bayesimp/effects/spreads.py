"""All that makes one cell's errors larger than another's: its unit, its wave, and shocks."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesimp.effects import shocks, unit_spreads, wave_spreads
from bayesimp.effects.base import Parts, State, Structure, Visit
from bayesimp.effects.deviations import draw_deviation
from bayesimp.effects.membership import Groups
from bayesimp.effects.serial import Shocks
from bayesimp.effects.smoother import Filtered
from bayesimp.effects.variances import DEVIATIONS, SIZE, Part, Series
from bayesimp.numerics.variates import standard_normal

_BY_UNIT, _BY_WAVE, _SHOCKS = (
    "each unit's log spread",
    "each wave's log spread",
    "each cell's shock",
)
_WAVE_SD, _CHANCES = "log sd of the waves' spreads", "shock chances"
# Of log w. Below this it would stand still, and never show that the waves do differ.
_LEAST_WAVE_SD = 0.1
_SCALED = DEVIATIONS & (np.arange(SIZE) != Part.LEVEL)


def _waves(structure: Structure) -> Groups:
    return Groups(structure.lanes.cells(structure.wave).ravel(), len(structure.wave_leaders))


@dataclass(frozen=True)
class Spreads:
    """Its fields say whether any column has each."""

    by_unit: bool
    by_wave: bool
    shocks: bool

    def settings(self, parts: Parts) -> dict[str, np.ndarray]:
        shocked = bool(parts.theta) and not np.isnan(parts.theta[Part.SHOCK])
        return {"spreads": np.array([parts.unit_spreads, parts.wave_spreads, shocked])}

    def start(self, structure: Structure, regressors: int) -> dict[str, np.ndarray]:
        state = {}
        if self.by_unit:
            state[_BY_UNIT] = np.zeros(structure.leaders.shape[1])
            state |= unit_spreads.blank_prior(regressors)
        if self.by_wave:
            state |= {_BY_WAVE: np.zeros(len(structure.wave_leaders)), _WAVE_SD: np.zeros(())}
        if self.shocks:
            state |= {_SHOCKS: np.zeros(structure.lanes.rows.shape), _CHANCES: np.zeros(3)}
        return state

    def series(
        self, structure: Structure, state: State, observed: Array, residuals: Array
    ) -> Series:
        logs = jnp.zeros(observed.size)
        logs += structure.units_of_cells.spread(state[_BY_UNIT]) if self.by_unit else 0.0
        logs += _waves(structure).spread(state[_BY_WAVE]) if self.by_wave else 0.0
        scale, gaps = jnp.exp(logs).reshape(observed.shape), structure.lanes.gaps
        kinds = state.get(_SHOCKS)
        hit = None if kinds is None else Shocks(kinds == shocks.PASSING, kinds == shocks.LASTING)
        return Series(gaps, scale, hit, observed, residuals, structure.span)

    def averaged(self, state: State, series: Series) -> Series:
        """With each cell's chance of a shock in place of the shocks that were drawn.

        The slopes are fitted under this. It has the right variances, and unlike the drawn shocks it
        lets a war count towards the slope, as it will in the analyst's least squares.
        """
        _, passing, lasting = (chance + 0 * series.scale for chance in state[_CHANCES])
        return series._replace(shocks=Shocks(passing, lasting))

    def with_shocks(
        self, key: Array, visit: Visit, state: State, filtered: Filtered, scale: Array
    ) -> State:
        def drawn() -> State:
            kind_key, chance_key = jax.random.split(key)
            variance = (scale * jnp.exp(state["theta"][Part.SHOCK])) ** 2
            chances = jnp.where(state[_CHANCES].any(), state[_CHANCES], shocks.PRIOR_COUNTS)
            kinds = shocks.draw_kinds(kind_key, filtered, state[_SHOCKS], variance, chances)
            if not visit.fitter.stored:
                chances = shocks.draw_chances(chance_key, kinds, filtered.gains.observed)
            return state | {_SHOCKS: kinds, _CHANCES: chances}

        return (
            lax.cond(visit.settings["spreads"][2], drawn, lambda: state) if self.shocks else state
        )

    def with_scales(
        self,
        key: Array,
        visit: Visit,
        state: State,
        x: Array,
        y: Array,
        series: Series,
        wanted: Array,
    ) -> State:
        """`x` and `y` are the regression's cells. Of the `series`, only the data are read."""
        (unit_key, wave_key), data = jax.random.split(key), (series.observed, series.residuals)
        wanted = wanted & visit.settings["spreads"]
        if self.by_unit:
            state = lax.cond(
                wanted[0],
                lambda s: self._by_unit(unit_key, visit, s, x, y, data),
                lambda s: s,
                state,
            )
        if self.by_wave:
            state = lax.cond(
                wanted[1], lambda s: self._by_wave(wave_key, visit, s, data), lambda s: s, state
            )
        return state

    def _by_unit(
        self, key: Array, visit: Visit, state: State, x: Array, y: Array, data: tuple
    ) -> State:
        (scale_key, prior_key), units = jax.random.split(key), visit.structure.units_of_cells
        series = self.series(visit.structure, state | {_BY_UNIT: 0 * state[_BY_UNIT]}, *data)
        traits = unit_spreads.traits_of(x, y, series.observed, series.gaps.later, units)
        evidence = unit_spreads.evidence_of(state["theta"], series, units)
        logs = unit_spreads.draw_scales(scale_key, evidence, state[_BY_UNIT], traits, state)
        if visit.fitter.stored:
            return state | {_BY_UNIT: logs}
        mean, prior = unit_spreads.draw_prior(prior_key, logs, traits, evidence.rows > 0, state)
        return _absorbed(visit, state | prior, _BY_UNIT, logs, mean)

    def _by_wave(self, key: Array, visit: Visit, state: State, data: tuple) -> State:
        keys, waves, sd = (
            jax.random.split(key, 3),
            _waves(visit.structure),
            jnp.exp(state[_WAVE_SD]),
        )
        series = self.series(visit.structure, state | {_BY_WAVE: 0 * state[_BY_WAVE]}, *data)
        logs = wave_spreads.draw_scales(keys[0], state[_BY_WAVE], sd, state["theta"], series, waves)
        if visit.fitter.stored:
            return state | {_BY_WAVE: logs}
        informed = waves.sums(1.0 * series.observed.ravel()) > 0
        mean = jnp.mean(logs, where=informed) + sd * standard_normal(keys[1]) / jnp.sqrt(
            informed.sum()
        )
        sd = jnp.maximum(
            draw_deviation(keys[2], informed @ (logs - mean) ** 2, informed.sum()), _LEAST_WAVE_SD
        )
        return _absorbed(visit, state | {_WAVE_SD: jnp.log(sd)}, _BY_WAVE, logs, mean)


def _absorbed(visit: Visit, state: State, name: str, logs: Array, mean: Array) -> State:
    """The spreads' common factor moves into θ, which leaves the likelihood as it is."""
    scaled = visit.settings["directions"].sum(axis=0) * _SCALED
    return state | {name: logs - mean, "theta": state["theta"] + mean * scaled}
