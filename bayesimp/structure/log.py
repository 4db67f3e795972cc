"""What a run has to tell its user."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np

from bayesimp.errors import listing

ANALYSIS = "(analysis)"  # stands for a column, in events and traces


@dataclass(frozen=True)
class Event:
    """Something that was repaired or fell back."""

    column: object
    event: str
    detail: str


def rows_named(rows: np.ndarray) -> str:
    """For an event's detail: from a mask, counted from 1."""
    numbers = (np.flatnonzero(rows) + 1).tolist()
    return f"row{'s' * (len(numbers) > 1)} {listing(numbers, most=5)}"


@dataclass(eq=False)
class Log:
    labels: Sequence[Hashable]  # the table's
    events: list[Event] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def report(self, position: int, event: str, detail: str, warn: bool = False) -> None:
        self.report_on(self.labels[position], event, detail, warn)

    def report_on(self, label: Hashable, event: str, detail: str, warn: bool = False) -> None:
        self.events.append(Event(label, event, detail))
        if warn:
            self.warnings.append(f"In {label!r}, {detail}.")
