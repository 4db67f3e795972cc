"""Units and waves."""

from collections.abc import Hashable
from dataclasses import dataclass

from bayesimp.errors import InputError, require_whole

MOST_SHIFTS = 12


@dataclass(frozen=True)
class Panel:
    """Rows belong to units, and may follow one another in time.

    Attributes:
        unit: The column that names each row's unit.
        time: The column that gives its wave. Leave it out for plain clusters.
        lags: How many earlier waves help to predict a cell.
        leads: How many later ones do.

    Notes:
        Each column's model gains:

        - A random intercept for each unit: Gibbs steps on sums over units; Metropolis steps for a
          discrete column.
        - The unit means of its predictors: Left out, with an event, if there are under 3 units for
          each.
        - Their lags and leads: With an indicator of the rows that have none.
        - A linear time trend: The time column is a predictor.
        - Its own past and future, if `lags` or `leads` is set: A discrete column gets its own lags
          and leads. A continuous one gets AR(1) errors, whatever their number.

        Means and shifts are recomputed from the current imputations at every visit. Rows may come
        in any order, and units may have gaps and different lengths. Time is a number, a date or an
        ordered categorical. Its shortest step is one wave, so months of different lengths are
        alike. A repeated unit and time is refused, with its rows.

        A column that never varies within a unit is imputed once for each unit, from the unit-level
        predictors. Where one of the unit's rows has it, the others get that value.

        - There is only one level of units. For random slopes, give `impute` an `analysis`.
        - A column with more than 12 categories gets no random intercept.
        - A continuous column's slopes are fitted without regard to the AR(1) errors. That costs
          some efficiency, and can bias a trend when dropout depends on the column's own last value.
        - The intercepts' standard deviation has a half-Cauchy prior on the standardised scale for a
          continuous column, and otherwise a flat prior that fades out below 0.1. It is capped at
          10. With a few small units the prior matters.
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
