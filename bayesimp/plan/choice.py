"""One column's model, with nothing left open."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Choice:
    family: str
    reason: str
    estimator: str = "ml"
    posterior: str = ""
    draw: str = "predictive"
    power: float = 1.0
    lower: float = -np.inf
    upper: float = np.inf
    whole: bool = False
    spike: float | None = None
    plain: bool = False  # the other columns enter as they are, with no transforms of them


@dataclass(frozen=True)
class Event:
    """Something that was repaired or fell back."""

    column: object
    event: str
    detail: str
