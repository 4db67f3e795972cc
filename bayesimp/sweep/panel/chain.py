"""The holes of a discrete column that its own previous value predicts."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bayesimp.draws import Target
from bayesimp.effects.discrete import MOST_LEVELS
from bayesimp.effects.markov import draw_path
from bayesimp.estimators import Fit
from bayesimp.families import LEVEL, Family
from bayesimp.numerics.regression import resized
from bayesimp.numerics.row_lists import Block, take
from bayesimp.numerics.variates import gamma, uniform
from bayesimp.sweep.arrays import StepArrays, TableArrays
from bayesimp.sweep.panel.panel_arrays import ChainStep

_POOL = 8  # candidates; the time goes with their square
_NEIGHBOURS_SHARE = 0.2  # of the pool, for each of the observed values before and after a hole
# Log-weights of what must not happen. They are finite, so that a unit always has some path.
_AGAINST_A_FALL, _EXCLUDED = -50.0, -1e4
# A hurdle's choice is passed on as a chance this near to 0 or 1, so a constraint can overrule it.
_NEARLY = 1e-6


class _Cells(NamedTuple):
    """The last axis runs over cells, or over one step's lanes."""

    eta: Array  # (linear predictors, cells) without the part of the previous value
    values: Array  # (candidates, cells)
    known: Array  # the cell is fitted or is a hole, and so is a link in the chain
    linked: Array  # the unit has an earlier row, and the column a value there


@dataclass(frozen=True)
class ChainDraw:
    table: TableArrays
    step: StepArrays
    family: Family
    fit: Fit
    target: Target

    @property
    def _own(self) -> ChainStep:
        return self.step.panel.chain  # type: ignore[no-any-return]

    @property
    def _lists_levels(self) -> bool:
        return self.family.domain is LEVEL and self.family.capacity <= MOST_LEVELS

    def _lag_effect(self, values: Array) -> Array:
        """(linear predictors, *values.shape) what these previous values add."""
        step, own, linear = self.step, self._own, self.family.shape(self.family.capacity)[0]
        values = jnp.where(step.is_hurdle, jnp.where(values > 0, jnp.inf, step.spike), values)
        encoding = jax.tree.map(lambda field: field[own.bases], self.table.regressors)
        encoded = encoding.encode(jnp, values[..., None])
        coef = self.fit.draw.coef[:linear].at[:, own.lags].get(mode="fill", fill_value=0)
        return jnp.moveaxis(jnp.where(jnp.isfinite(encoded), encoded, 0.0) @ coef.T, -1, 0)

    def _log_mass(self, eta: Array, values: Array) -> Array:
        """(candidates, cells)."""
        family, scale = self.family, self.step.scale
        aux = resized(self.fit.draw, *family.shape(family.capacity)).aux
        y = jax.vmap(lambda one: family.domain.to_model(one, scale))(values)
        return jax.vmap(lambda one: family.log_mass(eta, aux, one, scale.levels))(y)

    def _candidates(self, key: Array, eta: Array, rows: Array) -> tuple[Array, Array]:
        """Each cell's, and the log-weights that undo the way in which they were chosen."""
        family, scale = self.family, self.step.scale
        if self._lists_levels:
            level = jnp.arange(max(family.capacity, 2))[:, None] + 0 * rows
            possible = level < scale.levels
            return scale.support[level * possible], jnp.where(possible, 0.0, _EXCLUDED)
        keys, nearest = jax.random.split(key), self._own.nearest[:, rows]
        last = jnp.where(jnp.isnan(nearest[0]), nearest[1], nearest[0])
        eta += jnp.where(jnp.isnan(last), 0.0, self._lag_effect(last))
        aux = resized(self.fit.draw, *family.shape(family.capacity)).aux
        drawn = jax.lax.map(
            lambda key: family.domain.to_data(family.sample(key, eta, aux, scale), scale),
            jax.random.split(keys[0], _POOL),
        )
        shares = jnp.where(jnp.isnan(nearest), 0.0, _NEIGHBOURS_SHARE)
        u = uniform(keys[1], drawn.shape)
        values = jnp.where(
            u < shares[0], nearest[0], jnp.where(u > 1 - shares[1], nearest[1], drawn)
        )
        values = values.at[0].set(take(self.target.values, rows))
        chance = (1 - shares.sum(axis=0)) * jnp.exp(self._log_mass(eta, values))
        chance += (shares[:, None] * (values == nearest[:, None])).sum(axis=0)
        return values, -jnp.log(chance + 1e-30)

    def _transition(self, stays: Array, earlier: _Cells, own: _Cells) -> Array:
        linked = own.linked
        if self.family.domain is LEVEL and not self._lists_levels:
            # Too many levels for a slope on each. A unit stays, or draws its level anew.
            fresh, same = self._log_mass(own.eta, own.values), earlier.values[:, None] == own.values
            mixed = jnp.logaddexp(
                jnp.log1p(-stays) + fresh, jnp.where(same, jnp.log(stays), -jnp.inf)
            )
            logs = jnp.where(linked, mixed, fresh)
        else:
            eta = own.eta[:, None] + linked * self._lag_effect(earlier.values)
            logs = jax.vmap(self._log_mass, (1, None))(eta, own.values)
        falls = linked & (self._own.direction * (own.values - earlier.values[:, None]) < 0)
        return jnp.where(own.known, jnp.maximum(logs, _EXCLUDED) + _AGAINST_A_FALL * falls, 0.0)

    def draw(self, key: Array, weigh: Callable[[Array, Block], Array]) -> Array:
        """Parallel to `step.order`. `weigh` gives the log-weights of (candidates, rows) values."""
        step, target, lanes = self.step, self.target, self.table.panel.structure.lanes
        keys, rows, height = jax.random.split(key, 3), lanes.rows.ravel(), len(step.order)
        to_fill = jnp.arange(height) < step.to_fill
        hole = (
            jnp.zeros(height, bool)
            .at[jnp.where(to_fill, step.order, height)]
            .set(True, mode="drop")
        )
        block = Block(rows, hole[rows], jnp.int32(0))
        parameters = resized(self.fit.draw, *self.family.shape(self.family.capacity))
        others = parameters._replace(
            coef=parameters.coef.at[:, self._own.lags].set(0.0, mode="drop")
        )
        delta = None if target.delta is None else target.delta * hole
        eta = target._replace(delta=delta).at(others, block, False)[0]
        values, weight = self._candidates(keys[0], eta, rows)
        judged = weigh(values, block)
        # The cells that are no holes have their own value as their only candidate.
        first = jnp.where(jnp.arange(len(values))[:, None] == 0, 0.0, _EXCLUDED * 10)
        weight = jnp.where(block.valid, weight + jnp.maximum(judged, _EXCLUDED), first)
        values = jnp.where(block.valid, values, take(target.values, rows))
        counts = gamma(keys[1], self._own.repeats + 1, (2,))

        def by_step(field: Array) -> Array:
            return jnp.moveaxis(field.reshape(*field.shape[:-1], *lanes.rows.shape), -2, 0)

        linked = lanes.gaps.later & jnp.roll(lanes.cells(self._own.present), 1, axis=0)
        cells = _Cells(eta, values, (hole | step.fitted)[rows], linked.ravel())
        chosen = draw_path(
            keys[2],
            lambda earlier, own: self._transition(counts[0] / counts.sum(), earlier, own),
            jax.tree.map(by_step, cells),
            by_step(weight),
            lanes.gaps.later,
        )
        values = jnp.where(jnp.isfinite(judged), values, jnp.nan)
        drawn = jnp.take_along_axis(values, chosen.reshape(1, -1), axis=0)[0]
        drawn = jnp.where(step.is_hurdle, jnp.clip(drawn, _NEARLY, 1 - _NEARLY), drawn)
        return jnp.where(to_fill, take(jnp.zeros(height).at[rows].set(drawn), step.order), 0.0)
