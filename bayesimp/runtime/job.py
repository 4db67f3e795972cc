"""What a method is given, and what it hands back."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bayesimp.estimators import Status
from bayesimp.numerics.transforms import transform_name
from bayesimp.plan.choice.chosen import Choice
from bayesimp.runtime.execution import Execution
from bayesimp.runtime.progress import Progress
from bayesimp.structure.log import Event, Log
from bayesimp.structure.variables import Variables

_EVENTS = {
    Status.NOT_CONVERGED: ("not converged", "the fit stopped short of its optimum, and was used"),
    Status.NOT_FINITE: ("not finite", "the model gave no usable value, so cells kept their last"),
    Status.EXACT_FIT: ("exact fit", "most rows lay exactly on the fit, so draws have no noise"),
    Status.ZERO_SCALE: ("zero scale", "most responses were tied, so the scale is that of the rest"),
    Status.DIVERGENT: ("divergence", "NUTS diverged, so its draws may miss part of the posterior"),
    Status.TERM_NOT_FINITE: ("term not finite", "a formula's term had no value, and took its mean"),
    Status.LOW_ACCEPTANCE: (
        "low acceptance",
        "under a fifth of the cells moved, since the outcome or another column nearly fixes them",
    ),
}


@dataclass(frozen=True, eq=False)
class Job:
    variables: Variables
    m: int
    sweeps: int | None  # None leaves it to the method
    seed: int
    log: Log
    progress: Progress
    execution: Execution = field(default_factory=Execution)


class Description(NamedTuple):
    """A column's row of the plan."""

    family: str
    estimator: str
    posterior: str
    draw: str
    transform: str
    reason: str

    @classmethod
    def of(cls, choice: Choice) -> Description:
        axes = choice.family, choice.estimator, choice.posterior, choice.draw
        return cls(*axes, transform_name(choice.transform), choice.reason)


class Ending(NamedTuple):
    """The verdict of a method that does not end when chains agree."""

    converged: bool | None
    unsettled: tuple[Any, ...]  # columns' labels
    message: str


@dataclass(frozen=True, eq=False)
class ParameterDraws:
    """One regression's parameters at every sweep, on the standardised scale."""

    name: str
    terms: tuple[str, ...]
    coef: np.ndarray  # (m, sweeps, linear predictors, terms)
    aux_name: str
    aux: np.ndarray  # (m, sweeps, auxiliary parameters)

    @property
    def slopes(self) -> np.ndarray:
        """(m, sweeps, all coefficients)."""
        return self.coef.reshape(*self.coef.shape[:2], -1)

    @property
    def slope_names(self) -> list[str]:
        levels = self.coef.shape[2]
        suffix = self.name.removeprefix("analysis")
        return [
            f"{term}{f' ({i + 1})' * (levels > 1)}{suffix}"
            for i in range(levels)
            for term in self.terms
        ]


@dataclass(frozen=True, eq=False)
class Result:
    """Columns are known by their position in the table."""

    cells: dict[int, np.ndarray]  # (m, holes)
    descriptions: dict[int, Description] = field(default_factory=dict)
    sweeps: int = 0
    traces: dict[int, np.ndarray] = field(default_factory=dict)  # (m, sweeps, mean spread and σ)
    parameters: tuple[ParameterDraws, ...] = ()
    events: tuple[Event, ...] = ()
    ending: Ending | None = None
    analysis: tuple[ParameterDraws, ...] = ()  # the analysis model's, in its own units
    state: Any = None  # what the method needs to go on, or to impute new rows


def status_events(label: object, status: np.ndarray) -> Iterator[Event]:
    """One event for each flag that any of a column's visits raised."""
    for flag, (event, detail) in _EVENTS.items():
        if count := np.count_nonzero(status & flag.value):
            yield Event(label, event, f"in {count} of {status.size} visits {detail}")
