"""Reporting imputed values that lie far from all that was observed."""

from collections.abc import Mapping

import numpy as np

from bayesimp.structure.log import Log, rows_named
from bayesimp.structure.variables import Variables
from bayesimp.table.column import Kind

_FEWEST_OBSERVED = 20  # for the range of a column that has no model


def report_extremes(variables: Variables, cells: Mapping[int, np.ndarray], log: Log) -> None:
    """Far is the range's own width beyond it. No fence is nearer, so cells on one count too."""
    replaced = variables.redundancy.stand_in_words(variables.table)
    for position, values in cells.items():
        column = variables.table.column(position)
        shape = None if position in replaced else variables.selection.shapes.get(position)
        if column.categorical or (shape is None and len(column.observed) < _FEWEST_OBSERVED):
            continue
        seen = column.observed if shape is None else shape.values
        least, most = seen.min(), seen.max()
        # By each row's extremes, since the cells of a long table are large.
        excess = np.maximum(np.fmax.reduce(values) - most, least - np.fmin.reduce(values))
        if most == least or not (far := excess >= (most - least) * (1 - 1e-9)).any():
            continue
        rows = np.zeros(len(column.values), bool)
        rows[column.missing_rows[far]] = True
        beyond = values[:, far]
        farthest = beyond.flat[np.nanargmax(np.abs(beyond - (least + most) / 2))]
        figures = f": {farthest:.4g} beside {least:.4g} to {most:.4g}" * (
            column.kind is Kind.NUMBER
        )
        detail = (
            f"imputed values lie far beyond the observed range in {rows_named(rows)}{figures}. If "
            "they can't be right, give the column bounds, or the draw 'pmm'"
        )
        log.report(position, "far beyond the range", detail, warn=True)
