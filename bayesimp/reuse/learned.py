"""What the chains have learned about each regression, without the compiled sweep's padding."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesimp.errors import InputError, listing
from bayesimp.estimators.effects import Effects
from bayesimp.methods.base import Result
from bayesimp.methods.chains import blank_memory
from bayesimp.methods.sampling import Run
from bayesimp.numerics.regression import Parameters
from bayesimp.plan.choice import Choice
from bayesimp.plan.groups import Part
from bayesimp.sweep.arrays import Remembered
from bayesimp.sweep.packing import pack

NEW_ROWS = "new rows"  # the state of a result that `transform` made


@dataclass(frozen=True, eq=False)
class Learned:
    """Of one compiled step. Every array has a first axis over the chains."""

    slots: np.ndarray  # those that the coefficients belong to
    draw: Parameters  # the latest
    estimate: Parameters  # which places the donors, and where the next visit starts
    tuning: np.ndarray
    effects: Effects | None


@dataclass(eq=False)
class LoadedRun(Run):
    """It is padded only when it is to go on."""

    learned: tuple[Learned, ...] = ()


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
    kept = isinstance(run, LoadedRun) or run.state.remembered is not None
    return kept or not run.part.plan.compiled_steps


def learned_by(run: Run) -> tuple[Learned, ...]:
    if isinstance(run, LoadedRun):
        return run.learned
    return tuple(_unpadded(run, index) for index in range(len(run.part.plan.compiled_steps)))


def _unpadded(run: Run, index: int) -> Learned:
    plan, memory, last = run.part.plan, run.state.remembered, run.history.last
    step = plan.compiled_steps[index]
    slots, (linear, aux) = np.flatnonzero(step.active), step.fitter.family.shape(len(step.support))

    def cut(padded: Parameters) -> Parameters:
        return Parameters(padded.coef[:, index, :linear][..., slots], padded.aux[:, index, :aux])

    effects = None
    if memory.effects is not None and plan.panel is not None:
        intercepts, *rest = (field[:, index] for field in memory.effects)
        effects = Effects(intercepts[:, :linear, : plan.panel.units], *rest)
    assert last is not None
    return Learned(slots, cut(last), cut(memory.parameters), memory.tuning[:, index], effects)


def padded_memory(part: Part, learned: Sequence[Learned], m: int) -> Remembered:
    """The chains' memory, as the part's compiled sweep takes it."""
    memory = blank_memory(*pack(part.plan, part.like), m)
    for index, one in enumerate(learned):
        coef, aux = one.estimate
        memory.parameters.coef[:, index, : coef.shape[1]][..., one.slots] = coef  # type: ignore[index]
        memory.parameters.aux[:, index, : aux.shape[1]] = aux  # type: ignore[index]
        memory.tuning[:, index] = one.tuning
        if memory.effects is not None and one.effects is not None:
            for field, values in zip(memory.effects, one.effects, strict=True):
                field[(slice(None), index, *map(slice, values.shape[1:]))] = values  # type: ignore[index]
    return memory
