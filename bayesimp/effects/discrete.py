"""A discrete column's model in a panel: any fit, in turn with random intercepts.

There is one set of intercepts for the units, one for each level above them, and one for the waves.
The column's persistence over time is in its regressors, which include its own previous value.
"""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesimp.effects.base import Effects, Parts, State, Structure, Update, Visit
from bayesimp.effects.intercept_moves import Intercepts, recentre, update_intercepts
from bayesimp.effects.membership import Groups
from bayesimp.estimators import Fit, Fitter, ModelState
from bayesimp.estimators.base import no_status
from bayesimp.numerics.regression import predictors
from bayesimp.numerics.variates import standard_normal

MOST_LEVELS = 12  # of a response that has random intercepts, and a slope on each previous level
MOST_PREDICTORS = MOST_LEVELS - 1
_FIRST_ROUNDS = 10  # in which 20,000 units bring their spread from 1 to within 15% of 0.5 or 3
_INTERCEPTS, _SPREADS = "each group's intercepts", "log sd of the intercepts"


@dataclass(frozen=True)
class DiscreteEffects(Effects):
    """Its fields are the most that any of the columns needs."""

    linear: int  # predictors
    levels: int
    waves: bool
    constants: int  # regressors that are constant within some kind of group

    def suits(self, fitter: Fitter) -> bool:
        return not fitter.linear

    def settings(self, parts: Parts) -> dict[str, np.ndarray]:
        by_level = [level >= parts.depth for level in range(self.levels)]
        return {"has intercepts": np.array(by_level + [0 in parts.by_wave] * self.waves)}

    def _groups(self, structure: Structure) -> int:
        return max(structure.leaders.shape[1], len(structure.wave_leaders) * self.waves)

    def start(self, structure: Structure) -> dict[str, np.ndarray]:
        kinds = self.levels + self.waves
        return {
            "visits": np.zeros(()),
            _INTERCEPTS: np.zeros((kinds, self.linear, self._groups(structure))),
            _SPREADS: np.zeros(kinds),
        }

    def update(self, key: Array, visit: Visit, state: State) -> Update:
        fitter, data, previous, structure = (
            visit.fitter,
            visit.data,
            visit.previous,
            visit.structure,
        )
        linear, spare = len(previous.parameters.coef), len(data.y) - 1
        if linear > self.linear:
            return Update(fitter(key, data, previous), state, jnp.zeros((1, len(data.y))))
        count, wanted = self._groups(structure), visit.settings["has intercepts"]
        groups = jnp.concatenate([structure.groups, structure.wave[None]])[: len(wanted)]
        leaders = jnp.stack(
            [
                jnp.pad(rows, (0, count - len(rows)), constant_values=spare)
                for rows in (*structure.leaders, structure.wave_leaders)[: len(wanted)]
            ]
        )
        used = (jnp.arange(linear) < fitter.family.shape(data.levels)[0])[:, None]  # type: ignore[arg-type]

        def offset(effects: Intercepts) -> Array:
            return jax.vmap(lambda u, of_row: u[:, of_row])(effects.intercepts, groups).sum(axis=0)

        def one_kind(key: Array, kind: Array, fit: Fit, effects: Intercepts) -> tuple:
            move_key, centre_key = jax.random.split(key)
            members, own = Groups(groups[kind], count), jax.tree.map(lambda a: a[kind], effects)
            eta = (
                predictors(fit.draw.coef, data.x) + offset(effects) - members.spread(own.intercepts)
            )
            rows = data.reweighted(data.weight * fit.donors)
            new = update_intercepts(move_key, own, members, fitter.family, rows, eta, fit.draw.aux)
            new = new._replace(spread=own.spread) if fitter.stored else new
            free = structure.constant[kind] & data.active & (not fitter.stored)
            (chosen,) = jnp.nonzero(free, size=self.constants, fill_value=len(free))
            coef, prior, free = (
                a.at[..., chosen].get(mode="fill", fill_value=0)
                for a in (fit.draw.coef, data.precision, free)
            )
            z, informed = visit.regressors(chosen, leaders[kind]).T, members.sums(rows.weight) > 0
            new, change = recentre(centre_key, new, z, informed, coef, prior, free)
            point, draw, kept = (
                p._replace(coef=p.coef.at[:, chosen].add(change * used, mode="drop"))
                for p in (fit.point, fit.draw, fit.next_start)
            )
            new = new._replace(intercepts=new.intercepts * used)
            effects = jax.tree.map(lambda all_, one: all_.at[kind].set(one), effects, new)
            return fit._replace(point=point, draw=draw, next_start=kept), effects

        def one_round(index: Array, carry: tuple[Fit, Intercepts]) -> tuple[Fit, Intercepts]:
            (last, effects), keys = carry, jax.random.split(jax.random.fold_in(key, index), 3)
            earlier = ModelState(last.next_start, previous.iteration + index, last.own)
            fit = fitter(keys[0], replace(data, offset=offset(effects)), earlier)
            kinds = jnp.argsort(~wanted, stable=True)
            fit, effects = lax.fori_loop(
                0,
                wanted.sum(),
                lambda i, both: one_kind(jax.random.fold_in(keys[1], i), kinds[i], *both),
                (fit._replace(own=fit.own or last.own), effects),
            )
            for level in range(self.levels - 1):
                parent = Groups(groups[level + 1][leaders[level]], count)
                own_key, real = jax.random.fold_in(keys[2], level), leaders[level] < spare
                moved = _recentre_level(own_key, effects, level, parent, real) * used
                effects = effects._replace(
                    intercepts=jnp.where(wanted[level], moved, effects.intercepts)
                )
            return fit, effects

        start = previous.parameters
        blank = Fit(start, start, start, data.weight > 0, no_status(), previous.own)
        first = Intercepts(state[_INTERCEPTS][:, :linear], jnp.exp(state[_SPREADS]))
        rounds = jnp.where((state["visits"] == 0) & wanted.any(), _FIRST_ROUNDS, 1)
        fit, effects = lax.fori_loop(0, rounds, one_round, (blank, first))
        state = state | {
            "visits": state["visits"] + 1,
            _INTERCEPTS: state[_INTERCEPTS].at[:, :linear].set(effects.intercepts),
            _SPREADS: jnp.log(effects.spread),
        }
        return Update(fit, state, offset(effects))


def _recentre_level(
    key: Array, effects: Intercepts, level: int, parent: Groups, real: Array
) -> Array:
    """Redraw the intercepts of the level above, holding each inner group's total fixed.

    Each can stand in for the other, so in turn they would only creep (Yu and Meng, 2011).
    """
    inner, outer = effects.intercepts[level : level + 2]
    inner_variance, outer_variance = effects.spread[level : level + 2] ** 2
    totals = inner + parent.spread(outer)
    precision = parent.sums(1.0 * real) / inner_variance + 1 / outer_variance
    noise = standard_normal(key, outer.shape) * jnp.sqrt(precision)
    outer = (parent.sums(totals * real) / inner_variance + noise) / precision
    both = jnp.stack([totals - parent.spread(outer), outer])
    return effects.intercepts.at[level : level + 2].set(both)
