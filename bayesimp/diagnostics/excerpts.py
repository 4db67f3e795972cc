"""Parts of a table that keep its encoding, so that codes and imputed cells still apply."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace

import numpy as np

from bayesimp.analysis.completed import Completed, with_values
from bayesimp.table.table import Table


def with_hidden(table: Table, hidden: Mapping[int, np.ndarray]) -> Table:
    """For models only: its frame still has the cells in these rows of these columns."""
    values = {position: table.column(position).values.copy() for position in hidden}
    for position, rows in hidden.items():
        values[position][rows] = np.nan
    return with_values(table, values)


def excerpt(data: Completed, rows: np.ndarray, m: int) -> Completed:
    """Ascending `rows` of the first m imputations, for analyses only."""
    table = copy(data.table)
    table.frame = data.table.frame.iloc[rows]
    table._columns = {p: replace(c, values=c.values[rows]) for p, c in table._columns.items()}
    kept = np.zeros(len(data.table), bool)
    kept[rows] = True
    cells = {p: c[:m, kept[data.table.column(p).missing_rows]] for p, c in data.cells.items()}
    return Completed(table, cells, m)
