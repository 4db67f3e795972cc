"""Columns that never fall within a unit, or never rise."""

import numpy as np

from bayesimp.errors import InputError
from bayesimp.spec.model import Model
from bayesimp.structure.variables import Variables
from bayesimp.structure.within_units import changes
from bayesimp.table.column import Column, Kind

# A column that is as likely to fall as to rise makes this many rises, and no fall, once in 2,000.
_FEWEST_MOVES = 12
# With two waves a unit changes only once, and a treatment may well have moved all units one way.
_FEWEST_WAVES = 3


def direction_of(variables: Variables, position: int) -> int:
    """1 if the column's stored values never fall, −1 if they never rise, and otherwise 0."""
    panel, column = variables.panel, variables.column(position)
    model = variables.specification.model(position)
    if panel is None or not panel.timed or model.monotone is False:
        return 0
    if model.monotone is not None:
        return (1 if model.monotone == "up" else -1) * listed_sign(column)
    # What the user said of the holes comes first.
    if (
        model.bounds
        or model.interval
        or model.delta
        or model.where
        or not _ordered(variables, position)
    ):
        return 0
    moves = _moves(variables, position)
    if panel.waves < _FEWEST_WAVES or len(moves) < _FEWEST_MOVES or len(set(moves)) > 1:
        return 0
    return int(moves[0])


def listed_sign(column: Column) -> int:
    """−1 if two categories are stored in the reverse of the order in which the user lists them."""
    listed = [code for code in column.listed if code in column.observed]
    return -1 if len(listed) == 2 and listed[0] > listed[1] else 1


def _ordered(variables: Variables, position: int) -> bool:
    nominal = variables.column(position).kind is Kind.NOMINAL
    return not nominal or variables.selection.shapes[position].distinct == 2


def _moves(variables: Variables, position: int) -> np.ndarray:
    """The signs of the changes between a unit's successive observed values."""
    assert variables.panel is not None
    column = variables.column(position)
    earlier, later = changes(variables.panel, np.flatnonzero(~column.missing))
    signs = np.sign(column.observed[later] - column.observed[earlier])
    return signs[signs != 0]


def contrary_moves(variables: Variables, position: int, direction: int) -> int:
    return int((_moves(variables, position) == -direction).sum()) if direction else 0


def require_direction(variables: Variables, position: int, model: Model) -> None:
    """Raise unless the column can keep to the `monotone` that its model states."""
    label = variables.table.labels[position]
    if not model.monotone:
        return
    if variables.panel is None or not variables.panel.timed:
        raise InputError(
            f"monotone, in the model of {label!r}, needs units and times. Add "
            "panel=bi.Panel(unit, time), or drop it."
        )
    if not _ordered(variables, position):
        raise InputError(
            f"monotone has no direction among the unordered categories of {label!r}. Make the "
            "column an ordered categorical, or drop it."
        )
    varying = any(bound.columns for bound in variables.constraints.bounds(position))
    if varying or model.interval or not isinstance(model.family, str | None):
        raise InputError(
            f"monotone reorders the holes of {label!r}, so it can't go with limits that differ by "
            "row, or with your own model. Drop one of them."
        )
