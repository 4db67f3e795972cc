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
    """

    unit: Hashable
    time: Hashable | None = None
    lags: int = 0
    leads: int = 0

    def __post_init__(self) -> None:
        shifts = require_whole("lags", self.lags, 0), require_whole("leads", self.leads, 0)
        if max(shifts) > MOST_SHIFTS:
            raise InputError(f"A panel takes at most {MOST_SHIFTS} lags and as many leads.")
        if any(shifts) and self.time is None:
            raise InputError("Lags and leads need the panel's time column. Name it, or drop them.")
