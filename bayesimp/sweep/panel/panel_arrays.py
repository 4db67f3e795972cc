"""A panel's structure, as the compiled sweep takes it."""

from typing import Any, NamedTuple


class PanelStep(NamedTuple):
    has_effects: Any
    leaders: Any  # (units,) for a column that is imputed once a unit, the row that speaks for it
    colours: Any = None  # waves this far apart are drawn together
    phases: Any = None  # the cells of a continuous column are drawn in this many rounds
    by_phase: Any = None  # (rows,) places in `order`, round by round
    phase_starts: Any = None  # where each round begins in `by_phase`
    anchors: Any = None  # (2, rows) the nearest earlier and later row that is known by then
    gaps: Any = None  # (2, rows) how many waves away those are; 0 where there is none


class PanelArrays(NamedTuple):
    unit: Any  # (rows,) the padding rows are in a last, empty unit
    wave: Any  # (rows,)
    sizes: Any  # (units,)
    shifted: Any  # (shifts, rows) the row of each lag and lead, or the spare row
    unshifted: Any  # (1 + shifts, rows) each row, and the rows whose lags and leads it is
    edge_rows: Any  # (shifts, capacity) the rows that lack each, padded with the spare row
    edge_counts: Any  # (shifts, units) how many of those each unit has
    relatives: Any  # (width + 1, 1 + shifts) each regressor's mean and shifts, or `width`
    mean_at_edge: (
        Any  # (ordinary regressors,) the unit's mean stands in for a lag that does not exist
    )
    # (width,) each regressor's place in a stack of: the ordinary ones, their means, their
    # shifts, the marks of the rows that lack each shift, and a column of zeros.
    place: Any
    unit_regressors: Any  # those that are constant within units
    unit_bases: Any  # the ordinary regressor that each of those is the mean of
