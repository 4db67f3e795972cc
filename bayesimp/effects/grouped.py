"""A normal model's random intercepts for the levels above the unit, and its units' own slopes."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesimp.effects.base import Parts, State, Structure, Visit
from bayesimp.effects.deviations import draw_deviation
from bayesimp.effects.membership import Groups
from bayesimp.effects.serial import Gains, whitened
from bayesimp.effects.shared import NO_REGRESSOR, Component, Term, listed


@dataclass(frozen=True)
class Grouped(Component):
    """Each group of one level has its own slope on some regressors, with a variance for each."""

    level: int  # 0 is the unit
    regressors: int = 1

    @property
    def _name(self) -> str:
        return f"level {self.level}"

    def settings(self, parts: Parts) -> dict[str, np.ndarray]:
        # A column that is constant within a level's groups has that level as its noise.
        intercept = (0,) if self.level >= parts.depth else ()
        return {self._name: listed(intercept if self.level else parts.by_unit, self.regressors)}

    def start(self, structure: Structure) -> dict[str, np.ndarray]:
        return {f"{self._name} log sd": np.zeros(self.regressors)}

    def _groups(self, structure: Structure) -> Groups:
        cells = structure.lanes.cells(structure.groups[self.level])
        return Groups(cells.ravel(), structure.leaders.shape[1])

    def terms(self, visit: Visit, state: State, filter_: Gains) -> list[Term]:
        regressors, groups = visit.settings[self._name], self._groups(visit.structure)
        z = visit.regressors(regressors, visit.structure.lanes.rows)
        variance = (regressors != NO_REGRESSOR) * jnp.exp(2 * state[f"{self._name} log sd"])
        information = groups.sums(whitened(jnp, filter_, z).reshape(-1, self.regressors).T ** 2)

        def times(coef: Array) -> Array:
            return (z * groups.spread(coef).T.reshape(z.shape)).sum(axis=-1)

        return [Term(variance[:, None] + 0 * information, None, times, information)]

    def update(self, key: Array, visit: Visit, state: State, coefficients: list[Array]) -> State:
        """From the groups that have fitted rows. The others' effects are only the prior's."""
        structure = visit.structure
        rows = Groups(structure.groups[self.level], structure.leaders.shape[1])
        informed = rows.sums(visit.data.weight) > 0
        sd = draw_deviation(key, coefficients[0] ** 2 @ informed, informed.sum())
        return {f"{self._name} log sd": jnp.log(sd)}
