"""A continuous column's model in a panel, on the column's own scale:

    y(unit, t) = x′β + shared effects + level(unit) + s(unit) × w(t) × e(unit, t)

e is the process of `serial.py`, with the rare shocks of `shocks.py`. A visit draws β and the shared
effects with the level and e integrated out, and then their variances, the process's parameters θ
and the spreads s and w.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesimp.effects import flagging, serial
from bayesimp.effects.base import Effects, Parts, State, Structure, Update, Visit
from bayesimp.effects.coefficients import Coefficients, draw_coefficients, usual_size
from bayesimp.effects.scoring_moves import draw_theta
from bayesimp.effects.shared import Component
from bayesimp.effects.smoother import Filtered
from bayesimp.effects.spreads import Spreads
from bayesimp.effects.variances import (
    ABSENT,
    DEVIATIONS,
    SIZE,
    Part,
    process_of,
)
from bayesimp.estimators import Fit, Fitter
from bayesimp.families import Gaussian
from bayesimp.numerics.regression import Parameters
from bayesimp.numerics.variates import gamma

# The pilot fit starts θ near its posterior, so a few rounds find the spreads and the outliers.
_FIRST_ROUNDS = 5
# Steps of θ in a round. Each is a pass over the rows, and on a long table θ is nearly known.
_MOVES, _MOVES_IF_LONG, _LONG_TABLE = 6, 2, 20_000
_OUTLIERS, _OFFSET = "each row's outlier", "each row's offset"


class _Round(NamedTuple):
    state: State
    coefficients: Coefficients
    filtered: Filtered


@dataclass(frozen=True)
class NormalEffects(Effects):
    """Its fields are the most that any of the columns needs."""

    width: int  # regressors
    free_parts: int  # of θ
    spreads: Spreads
    other_fitters: bool  # some column's slopes are not simply those of the normal posterior
    components: tuple[Component, ...]

    def suits(self, fitter: Fitter) -> bool:
        return fitter.linear

    def settings(self, parts: Parts) -> dict[str, np.ndarray]:
        theta = np.array(parts.theta or [np.nan] * SIZE)
        directions = np.eye(SIZE)[~np.isnan(theta)]
        settings = {
            "first theta": np.where(np.isnan(theta), ABSENT * DEVIATIONS, theta),
            "directions": np.pad(directions, ((0, self.free_parts - len(directions)), (0, 0))),
            **self.spreads.settings(parts),
        }
        for component in self.components:
            settings |= component.settings(parts)
        return settings

    def start(self, structure: Structure) -> dict[str, np.ndarray]:
        rows = len(structure.wave)
        state = {"visits": np.zeros(()), "theta": np.zeros(SIZE)}
        state |= self.spreads.start(structure, self.width)
        if self.other_fitters:
            state |= {_OUTLIERS: np.zeros(rows), _OFFSET: np.zeros(rows)}
        for component in self.components:
            state |= component.start(structure)
        return state

    def update(self, key: Array, visit: Visit, state: State) -> Update:
        data, lanes, first = visit.data, visit.structure.lanes, state["visits"] == 0
        (chosen,) = jnp.nonzero(data.active, size=self.width, fill_value=len(data.active))
        x = visit.regressors(chosen, lanes.rows)
        start = visit.previous.parameters
        start = start._replace(coef=start.coef.at[:, chosen].get(mode="fill", fill_value=0))
        narrow = visit._replace(
            data=data.narrowed(chosen), previous=visit.previous._replace(parameters=start)
        )
        state = state | {"theta": jnp.where(first, visit.settings["first theta"], state["theta"])}
        if visit.fitter.robust and data.trusted is not None:
            # From no flags at all, an outlier could as well have its good neighbours flagged.
            state = state | {_OUTLIERS: jnp.where(first, 1.0 * ~data.trusted, state[_OUTLIERS])}

        def one_round(index: Array, last: _Round) -> _Round:
            fit, iteration = last.coefficients.fit, visit.previous.iteration + index
            previous = narrow.previous._replace(
                parameters=fit.next_start, iteration=iteration, own=fit.own
            )
            again, settled = narrow._replace(previous=previous), ~first | (index > 1)
            return self._round(jax.random.fold_in(key, index), again, last.state, x, settled)

        rounds = jnp.where(first, _FIRST_ROUNDS, 1)
        state, found, filtered = lax.fori_loop(0, rounds, one_round, _blank(narrow, state))

        def widened(narrowed: Parameters) -> Parameters:
            coef = jnp.zeros_like(visit.previous.parameters.coef)
            return narrowed._replace(coef=coef.at[:, chosen].set(narrowed.coef, mode="drop"))

        def by_row(cells: Array) -> Array:
            return jnp.zeros(len(data.y), cells.dtype).at[lanes.rows].set(cells)

        draw, donors = widened(found.fit.draw), by_row(filtered.gains.observed)
        # A donor's prediction rests on its neighbours' residuals, which are those of the draw.
        fit = Fit(
            draw, draw, widened(found.fit.next_start), donors, found.fit.status, found.fit.own
        )
        state = state | {"visits": state["visits"] + 1}
        return Update(fit, state, by_row(found.offset)[None], filtered, found.usual_sd)

    def _round(self, key: Array, visit: Visit, state: State, x: Array, settled: Array) -> _Round:
        """The holes are drawn under the θ and the spreads that the round begins with."""
        keys, structure, fitter = jax.random.split(key, 6), visit.structure, visit.fitter
        lanes, process = structure.lanes, process_of(jnp, state["theta"], structure.span)
        y, fitted = lanes.cells(visit.data.y), lanes.cells(visit.data.weight) > 0
        observed = fitted & (lanes.cells(state[_OUTLIERS]) == 0) if fitter.robust else fitted
        series = self.spreads.series(structure, state, observed, y)
        filter_ = serial.gains(jnp, process, *series[:4])
        even = filter_
        if self.spreads.shocks:
            even = serial.gains(jnp, process, *self.spreads.averaged(state, series)[:4])
        terms = [component.terms(visit, state, even) for component in self.components]
        last_offset = lanes.cells(state[_OFFSET]) if self.other_fitters else 0.0
        found = draw_coefficients(keys[0], visit, even, x, y, terms, last_offset)
        residuals = y - x @ found.fit.draw.coef[0] - found.offset
        predicted = y - serial.innovations(jnp, filter_, residuals)
        if isinstance(fitter.family, Gaussian):
            found = _with_sigma(keys[5], found, even, residuals)
        least = (series.scale * process.noise) ** 2 + serial.least_variance(jnp)
        filtered = Filtered(filter_, predicted, y, least)
        if self.other_fitters:
            state = state | {_OFFSET: state[_OFFSET].at[lanes.rows].set(found.unlisted_offset)}
        if fitter.robust:
            flagged = flagging.flagged(filtered, fitted)
            state = state | {_OUTLIERS: state[_OUTLIERS].at[lanes.rows].set(1.0 * flagged)}
            observed = fitted & ~flagged
        state = self.spreads.with_shocks(keys[1], visit, state, filtered, series.scale)
        series = self.spreads.series(structure, state, observed, residuals)
        # Until the outliers are found, a wider spread would hide them.
        learns = settled | (not fitter.robust)
        if not fitter.stored:
            for index, component in enumerate(self.components):
                own = jax.random.fold_in(keys[2], index)
                state = state | component.update(own, visit, state, found.shared[index])
            moves = learns * (_MOVES if y.size < _LONG_TABLE else _MOVES_IF_LONG)
            series = series._replace(usual_shock=visit.settings["first theta"][Part.SHOCK])
            theta = draw_theta(keys[3], state["theta"], visit.settings["directions"], series, moves)
            state = state | {"theta": theta}
        state = self.spreads.with_scales(keys[4], visit, state, x, y, series, learns)
        return _Round(state, found._replace(shared=[]), filtered)


def _with_sigma(
    key: Array, found: Coefficients, filter_: serial.Gains, residuals: Array
) -> Coefficients:
    """σ² = RSS / χ²(n) of the one-step errors, which is the σ that a run's traces show.

    As in a flat table, it tells how much of the column is left unexplained. A series takes its
    spread from θ, and only a column that is drawn once for each group takes it from σ.
    """
    size, count = usual_size(filter_, serial.innovations(jnp, filter_, residuals) ** 2)
    sigma = size * jnp.sqrt(count / (2 * gamma(key, count / 2)))
    fit = found.fit._replace(draw=found.fit.draw._replace(aux=sigma[None]))
    return found._replace(fit=fit, usual_sd=sigma)


def _blank(visit: Visit, state: State) -> _Round:
    """What the loop over rounds begins with. Only the state and the fit's start are read."""
    cells, start = jnp.zeros(visit.structure.lanes.rows.shape), visit.previous.parameters
    fit = Fit(start, start, start, jnp.bool_(False), jnp.int32(0), visit.previous.own)
    return _Round(state, Coefficients(fit, cells, cells, [], jnp.ones(())), blank_filtered(cells))


def blank_filtered(cells: Array) -> Filtered:
    transition = serial.Transition(cells, cells, cells, cells)
    return Filtered(serial.Gains(transition, (cells,) * 3, cells, cells > 0), cells, cells, cells)
