"""What a method hands back."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from bayesimp.estimators import Status
from bayesimp.plan.choice import Event

_EVENTS = {
    Status.NOT_CONVERGED: ("not converged", "the fit stopped short of its optimum, and was used"),
    Status.NOT_FINITE: ("not finite", "the model gave no usable value, so cells kept their last"),
}


@dataclass(frozen=True, eq=False)
class ParameterDraws:
    """One regression's parameters at every sweep, on the standardised scale."""

    name: str
    terms: tuple[str, ...]
    coef: np.ndarray  # (m, sweeps, linear predictors, terms)
    aux_name: str
    aux: np.ndarray  # (m, sweeps, auxiliary parameters)


@dataclass(frozen=True, eq=False)
class Result:
    cells: dict[int, np.ndarray]  # by position in the table: (m, missing cells)
    sweeps: int = 0
    traces: dict[int, np.ndarray] = field(default_factory=dict)  # (m, sweeps, mean and spread)
    parameters: tuple[ParameterDraws, ...] = ()
    events: tuple[Event, ...] = ()


def status_events(label: object, status: np.ndarray) -> Iterator[Event]:
    """One event for each flag that any of a column's visits raised."""
    for flag, (event, detail) in _EVENTS.items():
        if count := np.count_nonzero(status & flag.value):
            yield Event(label, event, f"in {count} of {status.size} visits {detail}")
