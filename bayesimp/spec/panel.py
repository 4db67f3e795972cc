"""Units and waves."""

from collections.abc import Hashable
from dataclasses import dataclass

from bayesimp.errors import InputError, require_whole

MOST_SHIFTS = 12


@dataclass(frozen=True)
class Panel:
    """Rows belong to units, and may follow one another in time.

    Attributes:
        unit: The column that names each row's unit. For nested levels, a list of columns from the
            outermost inwards; an inner code is read within the outer ones.
        time: The column that gives a row's time within the innermost unit: a number, a date or an
            ordered categorical. Leave it out for plain clusters.
        lags: How many earlier waves of the other columns are to predict a cell.
        leads: How many later ones are. With neither, the previous and the next row of another
            column are used where they help.

    Notes:
        Every column gets a random intercept for each level, and its predictors' means in each level
        that has 3 groups for every predictor. With a time, it gets whichever of these the table
        shows, and `imp.plan` says which:

        - Serial correlation in elapsed time, a random walk, and a trend for each unit. A discrete
          column depends on its own previous value instead.
        - Shocks that are common to a wave, and seasons that are common or a unit's own.
        - A spread for each unit and for each wave, rare shocks, and units that never move.
        - A direction, if the column never falls or never rises within a unit. See `Model`.

        A column that never varies within a level's groups is imputed once for each group. Where one
        of the group's rows has it, the others get that value.

        Rows may come in any order, and units may have gaps and different lengths. For `lags` and
        `leads` the shortest step in time is one wave, so months of different lengths are alike. A
        repeated unit and time is refused, with its rows. The manual's page on panels has the model
        and its priors.

    Examples:
        >>> bi.Panel(["school", "pupil"], "term").levels
        ('school', 'pupil')
    """

    unit: Hashable | list[Hashable]
    time: Hashable | None = None
    lags: int = 0
    leads: int = 0

    @property
    def levels(self) -> tuple[Hashable, ...]:
        """The columns that group the rows, from the outermost inwards."""
        return tuple(self.unit) if isinstance(self.unit, list) else (self.unit,)

    def __post_init__(self) -> None:
        named = [*self.levels, self.time]
        if not self.levels or any(named.count(label) > 1 for label in self.levels):
            raise InputError(
                "A panel needs a column for its unit, or a list of them, with none named twice."
            )
        shifts = require_whole("lags", self.lags, 0), require_whole("leads", self.leads, 0)
        if max(shifts) > MOST_SHIFTS:
            raise InputError(f"A panel takes at most {MOST_SHIFTS} lags and as many leads.")
        if any(shifts) and self.time is None:
            raise InputError("Lags and leads need the panel's time column. Name it, or drop them.")
