"""A panel's structure, as the compiled sweep takes it."""

from typing import NamedTuple

from jax import Array

from bayesimp.effects import Structure
from bayesimp.effects.base import Settings


class Runs(NamedTuple):
    """The runs of holes of a column that never falls or never rises. Parallel to `step.order`."""

    direction: Array  # () 1, −1, or 0 for a column that is free to do both
    limits: Array  # (2, rows) what the observed values before and after each run allow
    run: Array  # (rows,) a number that the holes of one run share, rising with unit and time
    in_time: Array  # (rows,) places in `step.order`, by unit and time


class Stayers(NamedTuple):
    """The units that may never move. Arrays are (units,)."""

    log_odds: Array  # −∞ for a unit that was seen to move
    error: Array  # () the standard error that all those log-odds share
    value: Array


class ChainStep(NamedTuple):
    """Of a discrete column that its own previous value predicts."""

    lags: Array  # (most,) the regressors that hold that value, padded with `width`
    bases: Array  # (most,) and those that encode the value itself in the same way
    present: Array  # (rows,) the column is observed or is filled
    nearest: Array  # (2, rows) the unit's last observed value before each row, and its next; or NaN
    repeats: (
        Array  # (2,) how often a value is observed to be kept from one row to the next, and not
    )
    direction: Array  # () as in `Runs`


class PanelStep(NamedTuple):
    settings: Settings
    depth: Array  # () as in `Parts`
    leaders: (
        Array  # (rows,) for a column that is constant within groups, the row that speaks for each
    )
    chain: ChainStep | None
    runs: Runs | None
    stayers: Stayers | None


class Trends(NamedTuple):
    time: Array  # (rows,) from the middle of the unit's rows
    weight: Array  # (rows,) of each value in its unit's least-squares slope
    is_trend: Array  # (width + 1,) for each regressor


class PanelArrays(NamedTuple):
    """A regressor's value in a row is `store[base[regressor], lookup[kind[regressor], row]]`.

    The store has a line for each ordinary regressor and then for each of the `seasons`. A line
    holds the value in every row, then the mean in every group of each level, and then each unit's
    slope in time. A trend is that slope times the row's `time`.
    """

    structure: Structure
    sizes: Array  # (levels, groups) rows, or 1 in an empty group
    ordinary: Array  # (lines,) the ordinary regressors' numbers, padded
    seasons: Array  # (harmonics, rows)
    base: Array  # (width + 1,) the last stands for no regressor
    kind: Array  # (width + 1,)
    lookup: Array  # (kinds, rows)
    trends: Trends | None
