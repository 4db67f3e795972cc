"""What the sweep knows of a column's effects: they start, are updated, and inform the draws."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jax import Array

from bayesimp.effects.lanes import Lanes
from bayesimp.effects.membership import Groups
from bayesimp.effects.smoother import Filtered
from bayesimp.estimators import Fit, Fitter, ModelState
from bayesimp.numerics.regression import Regression

State = dict[str, Array]  # by name; all zeros before a column's first visit
Settings = dict[str, Array]  # one column's `Parts`, as the compiled code takes them


@dataclass(frozen=True)
class Parts:
    """What one column's model has besides its regression, as the plan decided."""

    depth: int = 0  # 0 for a column of rows, 1 for one of units, 2 for the level above, ...
    # A normal model's first θ, as `variances.Part` orders it. NaN marks a part that it lacks.
    theta: tuple[float, ...] = ()
    unit_spreads: bool = False
    wave_spreads: bool = False
    by_wave: tuple[int, ...] = ()  # the regressors whose slopes differ by wave; 0 is the intercept
    by_unit: tuple[int, ...] = ()  # and those whose slopes differ by unit
    markov: bool = False  # a discrete column depends on its own previous value
    direction: int = 0  # 1 if it never falls within a unit, and −1 if it never rises
    # If some units never move: the log-odds of that, their standard error, and the chance that a
    # unit which does move repeats a value.
    stayers: tuple[float, ...] = ()


class Structure(NamedTuple):
    """Who and when each row is. The padding rows are in a last, empty group of each kind."""

    lanes: Lanes
    groups: Array  # (levels, rows) the unit, and then each level above it
    leaders: Array  # (levels, groups) one row of each
    wave: Array  # (rows,)
    wave_leaders: Array  # (waves + 1,)
    span: Array  # () the usual time from a unit's first row to its last
    constant: Array  # (levels + 1, width) the regressors that are constant in each level, or wave

    @property
    def units_of_cells(self) -> Groups:
        return Groups(self.lanes.cells(self.groups[0]).ravel(), self.leaders.shape[1])


class Visit(NamedTuple):
    """One column's regression, as its effects are given it."""

    fitter: Fitter
    data: Regression
    previous: ModelState
    # From (k,) regressors and rows of any shape to (..., k) values; 0 past the last regressor.
    regressors: Callable[[Array, Array], Array]
    structure: Structure
    settings: Settings


class Update(NamedTuple):
    fit: Fit
    state: State
    offset: Array  # (linear predictors, rows) what the effects add, if rows are drawn singly
    filtered: Filtered | None = None  # if a unit's rows are drawn together
    usual_sd: Array | None = None  # () there, the standard deviation that the fit's σ stands for


@dataclass(frozen=True)
class Effects(ABC):
    """The effects of all the columns of one kind. Equal instances share compiled code."""

    @abstractmethod
    def suits(self, fitter: Fitter) -> bool: ...

    @abstractmethod
    def settings(self, parts: Parts) -> dict[str, np.ndarray]: ...

    @abstractmethod
    def start(self, structure: Structure) -> dict[str, np.ndarray]:
        """A blank state."""

    @abstractmethod
    def update(self, key: Array, visit: Visit, state: State) -> Update:
        """Draw the regression's parameters and the effects. A stored fit keeps its parameters."""


def describes_rows(name: str) -> bool:
    """Whether a part of a state belongs to the table's rows or groups, and is no parameter."""
    return name.startswith("each ")
