"""Regressions from several plans of one table, on one design matrix."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from bayesimp.formula.recipes import Recipe
from bayesimp.plan.design.layout import Layout, Regressor, Role
from bayesimp.plan.plan import Plan
from bayesimp.plan.steps import Step


class Merged:
    """Columns and regressors that the plans share appear once. `more` lists further positions."""

    def __init__(self, plans: Sequence[Plan], more: Iterable[int]) -> None:
        self.positions = tuple(
            dict.fromkeys([*(p for plan in plans for p in plan.positions), *more])
        )
        self.recipes: list[Recipe] = []
        self.constants: list[tuple[np.ndarray, ...]] = []
        self._first_source: dict[tuple, int] = {}
        self.sources = {plan: self._place_columns(plan) for plan in plans}
        self.regressors = {plan: np.zeros(len(plan.layout), int) for plan in plans}
        found: dict[tuple, tuple[int, Regressor]] = {}
        for relatives in (False, True):  # a panel's regressors follow all the others
            for plan in plans:
                for index, regressor in enumerate(plan.layout.regressors):
                    if (regressor.role >= Role.MEAN) == relatives:
                        moved = self._moved(plan, regressor)
                        place, _ = found.setdefault(_identity(moved), (len(found), moved))
                        self.regressors[plan][index] = place
        self.layout = Layout(tuple(regressor for _, regressor in found.values()))
        self.filters = {
            self.sources[plan][source]: (self.sources[plan][applies], self.sources[plan][masked])
            for plan in plans
            for source, (applies, masked) in plan.filters.items()
        }
        self.unit_columns = frozenset(self.sources[p][s] for p in plans for s in p.unit_columns)

    @property
    def computed(self) -> int:
        return sum(len(recipe.products) for recipe in self.recipes)

    def _place_columns(self, plan: Plan) -> list[int]:
        sources = [self.positions.index(position) for position in plan.positions]
        for recipe, constants in zip(plan.expressions.recipes, plan.constants, strict=True):
            key = (recipe, *(np.asarray(array, float).tobytes() for array in constants))
            if key not in self._first_source:
                self._first_source[key] = len(self.positions) + self.computed
                self.recipes.append(recipe)
                self.constants.append(constants)
            sources += [self._first_source[key] + i for i in range(len(recipe.products))]
        return sources

    def _moved(self, plan: Plan, regressor: Regressor) -> Regressor:
        sources = self.sources[plan]
        return replace(
            regressor,
            source=-1 if regressor.source < 0 else sources[regressor.source],
            inputs=frozenset(sources[source] for source in regressor.inputs),
            base=-1 if regressor.base < 0 else int(self.regressors[plan][regressor.base]),
            partner=-1 if regressor.partner < 0 else int(self.regressors[plan][regressor.partner]),
        )

    def step(self, plan: Plan, step: Step) -> Step:
        regressors = self.regressors[plan]
        active, precision = np.zeros(len(self.layout), bool), np.zeros(len(self.layout))
        active[regressors[step.active]], precision[regressors] = True, step.precision
        metric = None
        if step.metric is not None:
            metric = np.zeros((len(step.metric), len(self.layout)))
            metric[:, regressors[: step.metric.shape[1]]] = step.metric
        return replace(
            step,
            metric=metric,
            parts=replace(
                step.parts,
                by_wave=tuple(regressors[list(step.parts.by_wave)].tolist()),
                by_unit=tuple(regressors[list(step.parts.by_unit)].tolist()),
            ),
            source=self.sources[plan][step.source],
            active=active,
            precision=precision,
            target=int(regressors[step.target]),
            first_active=None,
        )


def _identity(regressor: Regressor) -> tuple:
    numbers = (
        regressor.level,
        *regressor.transform,
        regressor.floor,
        regressor.ceiling,
        regressor.centre,
        regressor.scale,
        regressor.spike,
    )
    return (
        regressor.name,
        regressor.role,
        regressor.source,
        regressor.base,
        regressor.partner,
        regressor.shift,
        *map(float.hex, map(float, numbers)),
    )
