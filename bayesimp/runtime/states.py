"""Each regression's state in the chains, without the compiled sweep's padding."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesimp.errors import InputError, listing
from bayesimp.numerics.regression import Parameters
from bayesimp.numerics.row_lists import copy_overlap
from bayesimp.plan.choice.chosen import Choice
from bayesimp.plan.groups import Part
from bayesimp.runtime.chains import blank_states
from bayesimp.runtime.job import Result
from bayesimp.runtime.sampling import Run
from bayesimp.sweep.arrays import StepState
from bayesimp.sweep.packing import pack, program_of

NEW_ROWS = "new rows"  # the state of a result that `transform` made


@dataclass(frozen=True, eq=False)
class UnpaddedState:
    """Of one compiled step. Every array has a first axis over the chains."""

    regressors: np.ndarray  # those that the coefficients belong to
    draw: Parameters  # the latest
    estimate: Parameters  # which places the donors, and where the next visit starts
    own: dict[str, np.ndarray]
    effects: dict[str, np.ndarray] | None  # in a panel


@dataclass(eq=False)
class LoadedRun(Run):
    """It is padded only when it is to go on."""

    states: tuple[UnpaddedState, ...] = ()


@dataclass(frozen=True)
class Lost:
    """Stands for a Python object that a file could not hold."""

    name: str

    @property
    def __name__(self) -> str:
        return self.name

    def __call__(self, *arguments: object) -> None:
        raise lost_error([self.name])


def is_lost(choice: Choice) -> bool:
    own = choice.likelihood.distribution if choice.likelihood else choice.outside
    return isinstance(own, Lost)


def lost_error(names: Sequence[object]) -> InputError:
    return InputError(
        f"This needs your own Python code for {listing(names)}, which a saved file can't hold. "
        "Use the object that impute returned, or impute again."
    )


def runs_of(result: Result) -> tuple[Run, ...]:
    """Empty for a method that keeps no parameters of chained regressions."""
    state = result.state
    return state if isinstance(state, tuple) and all(map(_has_parameters, state)) else ()


def _has_parameters(run: object) -> bool:
    if not isinstance(run, Run):
        return False
    kept = isinstance(run, LoadedRun) or run.state.models is not None
    return kept or not run.part.plan.compiled_steps


def unpadded_states(run: Run) -> tuple[UnpaddedState, ...]:
    if isinstance(run, LoadedRun):
        return run.states
    return tuple(_unpadded(run, index) for index in range(len(run.part.plan.compiled_steps)))


def _unpadded(run: Run, index: int) -> UnpaddedState:
    plan, models, last = run.part.plan, run.state.models, run.history.last
    step = plan.compiled_steps[index]
    regressors = np.flatnonzero(step.active)
    (linear, aux) = step.fitter.family.shape(len(step.support))

    def cut(padded: Parameters) -> Parameters:
        return Parameters(
            padded.coef[:, index, :linear][..., regressors], padded.aux[:, index, :aux]
        )

    effects = None
    if models.effects is not None:
        effects = {name: array[:, index] for name, array in models.effects.items()}
    assert last is not None
    own = models.own.get(program_of(run.part.like or plan).fitters.index(step.fitter), {})
    own = {name: array[:, index] for name, array in own.items()}
    return UnpaddedState(regressors, cut(last), cut(models.parameters), own, effects)


def padded_states(part: Part, states: Sequence[UnpaddedState], m: int) -> StepState:
    """The chains' models, as the part's compiled sweep takes it."""
    program, table = pack(part.plan, part.like)
    models = blank_states(program, table, m)
    for index, one in enumerate(states):
        coef, aux = one.estimate
        models.parameters.coef[:, index, : coef.shape[1]][..., one.regressors] = coef  # type: ignore[index]
        models.parameters.aux[:, index, : aux.shape[1]] = aux  # type: ignore[index]
        for name, array in models.own.get(int(table.steps.fitter[index]), {}).items():
            array[:, index] = one.own.get(name, 0.0)
        for name in (models.effects or {}).keys() & (one.effects or {}).keys():
            copy_overlap(models.effects[name][:, index], (one.effects or {})[name])
    return models
