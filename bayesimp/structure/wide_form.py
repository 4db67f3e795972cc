"""The notice that a table holds a panel in wide form, with more waves than suit it."""

import re
from collections import defaultdict

from bayesimp.structure.identifiers import named_like_time
from bayesimp.structure.log import Log
from bayesimp.structure.variables import Variables
from bayesimp.table.column import Kind

_NUMBERED = re.compile(r"(.*?[^\W\d_])([ ._-]?)(\d+)")
# The wide form has a coefficient for every pair of columns, and suits a few waves best. Both are
# guesses: a year of months, and the usual rule for a regression's rows.
_MOST_WIDE_WAVES, _ROWS_A_COLUMN = 12, 10
_FEWEST_WAVES, _YEARS = 3, range(1800, 2101)


def report_wide_form(variables: Variables, log: Log) -> None:
    if variables.panel is not None:
        return
    table, families = variables.table, defaultdict[tuple[str, str], dict[int, int]](dict)
    for position in variables.positions:
        match = _NUMBERED.fullmatch(str(table.labels[position]))
        if match and table.column(position).kind is not Kind.INTERVAL:  # dates are no series
            families[match[1], match[2]][int(match[3])] = position
    # Numbered items, such as q1 to q20, are no waves: these have years, or say that they are times.
    waves = {
        stem: columns
        for stem, columns in families.items()
        if len(columns) >= _FEWEST_WAVES
        and (
            all(number in _YEARS for number in columns)
            or named_like_time(table.column(min(columns.values())))
        )
    }
    positions = [position for columns in waves.values() for position in columns.values()]
    if variables.holes.keys().isdisjoint(positions):
        return
    longest = max(waves, key=lambda stem: len(waves[stem]))
    if len(waves[longest]) <= _MOST_WIDE_WAVES and len(table) >= _ROWS_A_COLUMN * len(positions):
        return
    stems = [stem for stem, separator in waves if separator == longest[1]]
    detail = (
        f"the name is one of {len(waves[longest])} that look like waves of a panel, which are too "
        f"many for {len(table):,} rows to model well as columns. If they are waves, reshape with "
        f"pandas.wide_to_long(data.assign(unit=range(len(data))), {stems!r}, 'unit', 'wave', "
        f"sep={longest[1]!r}), and pass panel=bi.Panel('unit', 'wave')"
    )
    log.report(min(waves[longest].values()), "looks like a wide panel", detail, warn=True)
