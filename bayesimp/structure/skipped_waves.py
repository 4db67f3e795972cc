"""The notice that a panel lacks rows, which `impute` does not add."""

import numpy as np

from bayesimp.errors import InputError
from bayesimp.files.wording import under_command
from bayesimp.structure.log import Log
from bayesimp.structure.panel_index import PanelIndex
from bayesimp.structure.wave_grid import wave_grid
from bayesimp.table.table import Table


def report_skipped_waves(table: Table, panel: PanelIndex | None, log: Log) -> None:
    """Only a wave that some other unit has counts."""
    if panel is None or panel.time_position is None or not panel.clock.regular:
        return
    unit, rank = panel.unit[panel.in_order], panel.wave_rank[panel.in_order]
    skipped = (np.diff(rank) - 1) * (np.diff(unit) == 0)
    if not skipped.any():
        return
    try:
        wave_grid(table, panel)
    except InputError:
        return
    count = len(np.unique(unit[1:][skipped > 0]))
    remedy = "add --add-waves" if under_command() else "pass bi.add_waves(data, panel)"
    detail = (
        f"{count:,} of the {panel.units:,} units skip waves, and have no row for {skipped.sum():,} "
        f"in all. Only the rows that the table has are filled: to impute the others, {remedy}"
    )
    log.report(panel.time_position, "waves skipped", detail, warn=True)
