"""Sweeps over new rows in which every chain keeps its own last draw of the parameters."""

from dataclasses import dataclass, replace

import numpy as np
from jax import Array

from bayesimp.estimators import STORED, Fit, Fitter, ModelState
from bayesimp.families import LEVEL, REAL
from bayesimp.finished import FinishedRun
from bayesimp.methods.irmi import IRMI
from bayesimp.numerics.regression import Parameters, Regression
from bayesimp.plan.groups import Part
from bayesimp.plan.steps import Step
from bayesimp.reuse.late_fits import child_seed
from bayesimp.reuse.stacking import Batch, stacked_plan
from bayesimp.reuse.starting import first_cells
from bayesimp.runtime.history import History
from bayesimp.runtime.job import Description
from bayesimp.runtime.sampling import Run
from bayesimp.runtime.states import UnpaddedState, padded_states
from bayesimp.structure.log import Event, Log
from bayesimp.structure.panel_index import PanelIndex
from bayesimp.structure.variables import Variables
from bayesimp.sweep.arrays import Chain
from bayesimp.sweep.sizes import sizes_of

_SWEEPS, _MORE_SWEEPS = 10, 30


@dataclass(frozen=True)
class Replayer(Fitter):
    """Stored parameters place the recipients, and a stored estimate the donors, as in training."""

    def blank_state(self, width: int) -> dict[str, np.ndarray]:
        """The estimate's first linear predictor, and its σ."""
        return {"coef": np.zeros(width), "sigma": np.zeros(())}

    def __call__(self, key: Array, data: Regression, previous: ModelState) -> Fit:
        (coef, aux), own = previous.parameters, previous.own
        estimate = Parameters(coef.at[0].set(own["coef"]), aux.at[:1].set(own["sigma"]))
        fit = super().__call__(key, data, previous._replace(parameters=estimate))
        return fit._replace(draw=previous.parameters, next_start=previous.parameters)


@dataclass(frozen=True, eq=False)
class Replayed:
    cells: dict[int, np.ndarray]  # by position, (m, holes in the batch)
    descriptions: dict[int, Description]
    events: tuple[Event, ...]
    sweeps: int


def replay(
    training: FinishedRun,
    new: Variables,
    batch: Batch,
    panel: PanelIndex | None,
    seed: int,
    log: Log,
) -> Replayed:
    plan, states = stacked_plan(training, new, batch, panel, log)
    trained = len(batch.training_rows)
    opened = {s: rows[rows >= trained] for s, rows in plan.holes.items() if rows[-1] >= trained}
    # In a panel the training rows' cells are tied to the new ones, and are drawn with them.
    visited = plan.holes if panel is not None else opened
    # IRMI goes to a fixed point, and only then adds noise.
    noise = training.method.noise if isinstance(training.method, IRMI) else None
    expected = noise is not None
    cells = first_cells(training, plan, batch.training_rows, seed, noisy=not expected)
    together = np.bincount(np.concatenate(list(opened.values()))).max() > 1
    needed = _MORE_SWEEPS if panel or (together and expected) else _SWEEPS if together else 1
    stages = [(expected, needed), *[(False, 1)] * expected]
    for stage, (quiet, sweeps) in enumerate(stages):
        steps = {step: _replaying(step, 0.0 if quiet else noise) for step in plan.steps}
        used = [step for step in plan.steps if step.source in visited]
        # With every model in the program, other patterns of missing cells find it compiled.
        like = replace(plan, steps=tuple(steps.values()))
        part = Part(replace(plan, steps=tuple(steps[step] for step in used)), like=like)
        drawn = [_with_noise(s, states[s], noise) for s in used if s in states]
        run = Run(part, _state(part, cells, drawn), History(part))
        training.sweep(run, sweeps, child_seed(seed, stage))
        cells = run.state.cells
    ranges = plan.cell_ranges
    return Replayed(
        {plan.positions[s]: cells[:, ranges[s]][:, -len(rows) :] for s, rows in opened.items()},
        {position: Description.of(choice) for position, choice in plan.choices.items()},
        tuple(run.history.events()),
        needed,
    )


def _replaying(step: Step, noise: float | None) -> Step:
    """`noise` is None for a method that samples."""
    fitter, draw = step.fitter, step.draw
    screened = fitter.posterior == "robust_bootstrap" and fitter.family.domain is REAL
    if noise == 0:
        draw = "mean"
    elif noise and not fitter.stored and fitter.family.domain is not LEVEL:
        draw = "predictive"
    # The estimator's only part is to say whether outliers may be donors.
    estimator = "mm" if screened else fitter.estimator
    # The pilot fits never saw the new rows, which may lie anywhere.
    choice = replace(step.choice, extrapolates=step.choice.extrapolates or draw != "local_pmm")
    return replace(
        step, choice=choice, fitter=Replayer(fitter.family, estimator, STORED), draw=draw
    )


def _with_noise(step: Step, states: UnpaddedState, noise: float | None) -> UnpaddedState:
    """A fixed point's stored σ has the factor in it already, and that of a later fit has not."""
    if noise is None or step.fitter.stored or step.fitter.family.domain is not REAL:
        return states
    return replace(states, draw=states.draw._replace(aux=states.draw.aux * noise))


def _state(part: Part, cells: np.ndarray, states: list[UnpaddedState]) -> Chain:
    if not states:
        return Chain(cells, None)  # type: ignore[arg-type]
    drawn = []
    for one in states:
        coef = np.zeros((len(cells), sizes_of(part.plan, part.like).width))
        coef[:, one.regressors] = one.estimate.coef[:, 0]
        own: dict = {"coef": coef, "sigma": one.estimate.aux[:, :1].sum(axis=1)}
        drawn.append(replace(one, estimate=one.draw, own=own))
    return Chain(cells, padded_states(part, drawn, len(cells)))
