"""Draws from a Cox model: β around the partial-likelihood fit, and then the baseline hazard."""

from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesimp.estimators import Status
from bayesimp.numerics.regression import Regression, weighted_gram
from bayesimp.numerics.row_lists import take
from bayesimp.numerics.triangular import colour, guarded_factor, whiten
from bayesimp.numerics.variates import standard_normal, uniform

_MOST_STEPS, _CLOSE_ENOUGH = 40, 0.05  # the distance is in standard errors


class RiskSets(NamedTuple):
    """Rows by stratum and falling time, so that each risk set is a range of places."""

    order: Any  # (rows,) the row in each place
    place: Any  # and each row's place
    stratum: Any  # (2, places) where its stratum begins, and the first place after it
    ties: Any  # the same for the rows with its time

    @classmethod
    def of(cls, xp: ModuleType, stratum: Any, time: Any) -> "RiskSets":
        order = xp.lexsort((-time, stratum))
        new_stratum = xp.diff(stratum[order], prepend=stratum[order[:1]]) != 0

        def ranges(begins: Any) -> Any:
            run = xp.cumsum(begins)
            return xp.stack([xp.searchsorted(run, run, side) for side in ("left", "right")])

        ties = ranges(new_stratum | (xp.diff(time[order], prepend=time[order[:1]]) != 0))
        fields = order, xp.argsort(order), ranges(new_stratum), ties
        return cls._make(field.astype(np.int32) for field in fields)

    def at_risk(self, values: Array) -> Array:
        """Sums over each place's risk set, along the first axis."""
        return _between(values, self.stratum[0], self.ties[1])

    def so_far(self, values: Array) -> Array:
        """Sums over the places of its stratum whose time is no later."""
        return _between(values, self.ties[0], self.stratum[1])


class Hazard(NamedTuple):
    """A drawn cumulative baseline hazard. Arrays run over the places of the risk sets."""

    sets: RiskSets
    cumulative: Array
    centre: Array  # the linear predictor at which the stratum has that hazard

    def log_at(self, rows: Array, moved: tuple[Array, Array] | None = None) -> Array:
        """At these rows' times. If those have `moved`: all rows' old times, and these rows' new."""
        place = take(self.sets.place, rows)
        centre, (first, stop) = take(self.centre, place), self.sets.stratum[:, place]
        if moved is None:
            return jnp.log(take(self.cumulative, place)) - centre
        times = take(moved[0], self.sets.order)

        def halve(index: Array, passed: Array) -> Array:
            trial = passed + (1 << (halvings - 1 - index)).astype(passed.dtype)
            later = take(times, jnp.minimum(trial, stop) - 1) > moved[1]
            return jnp.where((trial <= stop) & later, trial, passed)

        halvings = len(times).bit_length()
        place = lax.fori_loop(0, halvings, halve, first)
        found = jnp.where(place < stop, take(self.cumulative, jnp.minimum(place, stop - 1)), 0.0)
        return jnp.log(found) - centre


def _between(values: Array, start: Array, stop: Array) -> Array:
    sums = jnp.concatenate([0 * values[:1], jnp.cumsum(values, axis=0)])
    return take(sums, stop) - take(sums, start)


def draw_cox(
    key: Array, data: Regression, sets: RiskSets, start: Array
) -> tuple[Array, Array, Hazard, Array]:
    """The estimate, a draw, the baseline hazard at that draw, and a status.

    `data.y` marks the events. Ties are treated as Breslow does.
    """
    assert data.offset is not None
    x, weight, offset = (take(a, sets.order) for a in (data.x, data.weight, data.offset[0]))
    events = weight * take(data.y, sets.order)
    # A stratum's own level cancels from its likelihood, and would take the others' digits with it.
    both = jnp.concatenate([x, offset[:, None]], axis=1)
    sums = _between(both * weight[:, None], *sets.stratum)
    centres = (sums / jnp.maximum(sums[:, :1], 1e-20)).at[:, 0].set(0.0)
    x, offset = x - centres[:, :-1], offset - centres[:, -1]

    def risk(coef: Array) -> Array:
        return weight * jnp.exp(jnp.clip(x @ coef + offset, -20.0, 20.0))

    def newton(state: tuple) -> tuple:
        count, coef, *_ = state
        own = risk(coef)
        sums = sets.at_risk(x * own[:, None])  # the intercept's are the risk sets' totals
        total = jnp.maximum(sums[:, 0], 1e-20)
        expected, means = own * sets.so_far(events / total), sums / total[:, None]
        information = weighted_gram(x, expected) - weighted_gram(means, events)
        factor = guarded_factor(information + jnp.diag(data.precision), data.active)
        white = whiten(factor, ((events - expected) @ x - data.precision * coef) * data.active)
        move = colour(factor, white)
        return (
            count + 1,
            coef + move / jnp.maximum(jnp.abs(move).max(), 1.0),
            factor,
            jnp.linalg.norm(white),
        )

    # After a step this short, the next would be far shorter still.
    near = jnp.sqrt(_CLOSE_ENOUGH * jnp.sqrt(events.sum()) / 10)
    first = jnp.int32(0), start * data.active, jnp.eye(len(start)), jnp.array(jnp.inf)
    _, point, factor, distance = lax.while_loop(
        lambda s: (s[3] > near) & (s[0] < _MOST_STEPS), newton, first
    )
    coef_key, hazard_key = jax.random.split(key)
    drawn = point + colour(factor, standard_normal(coef_key, point.shape) * data.active)
    # Each event's step in the hazard has an exponential posterior.
    steps = (
        -jnp.log(uniform(hazard_key, events.shape))
        * events
        / jnp.maximum(sets.at_risk(risk(drawn)), 1e-20)
    )
    return (
        point,
        drawn,
        Hazard(sets, sets.so_far(steps), centres @ jnp.append(drawn, 1.0)),
        Status.NOT_CONVERGED.when(~(distance <= near)),
    )
