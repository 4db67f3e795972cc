"""The training table's models, with a fit for any column that had nothing to impute."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesimp.estimators import Status
from bayesimp.finished import FinishedRun
from bayesimp.methods.chained import ChainedMethod
from bayesimp.methods.srmi import SRMI
from bayesimp.plan.groups import Part, coefficient_count, restricted, with_own_priors
from bayesimp.plan.plan import Plan
from bayesimp.plan.planner import Planner
from bayesimp.runtime.history import History
from bayesimp.runtime.sampling import Run
from bayesimp.runtime.states import Lost, UnpaddedState, lost_error, unpadded_states
from bayesimp.structure.log import Event
from bayesimp.sweep.arrays import Chain

# The predictors are fixed, so only a sampler or a search has to find its way.
_SWEEPS, _SWEEPS_IN_A_PANEL = 5, 30


@dataclass(frozen=True, eq=False)
class Models:
    plan: Plan
    states: tuple[UnpaddedState, ...]  # for each compiled step
    events: tuple[Event, ...] = ()


def child_seed(seed: int, *key: int) -> int:
    return int(np.random.SeedSequence(seed, spawn_key=key).generate_state(1, np.uint64)[0])


class LateFits:
    """Fits the `wanted` columns on the training rows alone, once in each completed table."""

    def __init__(self, training: FinishedRun, wanted: Collection[int]) -> None:
        self._training, self._wanted = training, wanted

    @cached_property
    def _planner(self) -> Planner:
        variables, method = self._training.variables, self._training.method
        if isinstance(getattr(method, "lost", None), Lost):
            raise lost_error([method.name])
        specification = variables.specification
        preset = (method if isinstance(method, ChainedMethod) else SRMI()).preset()
        models = {
            position: model if position in self._wanted else replace(model, family=None)
            for position, model in specification.models.items()
            if isinstance(getattr(model.family, "distribution", model.family), Lost)
        }
        if lost := [variables.table.labels[p] for p, model in models.items() if model.family]:
            raise lost_error(lost)
        holes = dict.fromkeys(self._wanted, np.zeros(0, int)) | variables.holes
        variables = replace(
            variables,
            holes=dict(sorted(holes.items())),
            specification=replace(
                specification, models=specification.models | models, analysis=None
            ),
        )
        return Planner(variables, preset)

    @cached_property
    def _pooled(self) -> Plan:
        return self._planner.plan()

    @cached_property
    def _template(self) -> Plan:
        return self._planner.plan(without=self._training.variables.specification.by)

    def models(self, positions: Collection[int], group: np.ndarray | None) -> Models | None:
        """In a group's rows, or in all. None if the group is too small."""
        training, whole = self._training, self._pooled if group is None else self._template
        steps = tuple(
            s for s in whole.steps if whole.positions[s.source] in positions and not s.block
        )
        plan = like = replace(whole, steps=steps, events=())
        if group is not None:
            plan = restricted(replace(plan, holes=dict.fromkeys(plan.holes, group)), group)
            if any(
                step.fitted.sum() < 2 * coefficient_count(plan, step) + 5 for step in plan.steps
            ):
                return None
            plan = with_own_priors(self._planner, plan)
        rows = training.rows if group is None else group
        filled = {source: training.holes(plan.positions[source], rows) for source in plan.holes}
        plan = replace(plan, holes={source: places for source, (places, _) in filled.items()})
        if not plan.compiled_steps:
            return Models(plan, ())
        part = Part(_compiled_only(plan), like=None if group is None else _compiled_only(like))
        cells = np.concatenate([values for _, values in filled.values()], axis=1)
        run = Run(part, Chain(cells, None), History(part))  # type: ignore[arg-type]
        sweeps = _SWEEPS if plan.panel is None else _SWEEPS_IN_A_PANEL
        training.sweep(run, sweeps, child_seed(training.seed, int(rows[0]), len(rows)))
        # With no cell to fill there is no mean of the cells, which is no fault.
        run.history.status = [flags & ~Status.NOT_FINITE.value for flags in run.history.status]
        return Models(plan, unpadded_states(run), tuple(run.history.events()))


def _compiled_only(plan: Plan) -> Plan:
    """A scikit-learn model keeps no parameters, and is fitted when it is used."""
    return replace(plan, steps=tuple(plan.compiled_steps))
