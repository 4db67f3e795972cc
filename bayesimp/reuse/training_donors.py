"""New rows for the methods that have no parameters. Only training rows lend their values."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesimp.finished import FinishedRun
from bayesimp.methods.knn import nearest_values
from bayesimp.runtime.job import Description, Ending, Result
from bayesimp.structure.log import Log
from bayesimp.structure.variables import Variables
from bayesimp.table.table import Table


def from_neighbours(training: FinishedRun, new: Variables, k: int) -> Result:
    """Distances are scaled by the training ranges."""
    columns, trained = [], len(training.rows)
    for position, shape in new.selection.shapes.items():
        column, below = training.variables.column(position), new.column(position).values
        # Beyond the range, a row is further from every donor by the same amount.
        below = below if column.categorical else np.clip(below, shape.least, shape.most)
        columns.append(replace(column, values=np.r_[column.values, below]))
    holes = {new.positions.index(position): trained + rows for position, rows in new.holes.items()}
    found = nearest_values(columns, holes, k, training.rows)
    cells = {new.positions[s]: np.tile(row, (training.m, 1)) for s, row in found.items()}
    reason = f"from the {k} nearest training rows"
    described = Description("donors", "knn", "none", "median or mode", "identity", reason)
    ending = Ending(True, (), "Neighbours are looked up, with nothing to converge.")
    return Result(cells, dict.fromkeys(cells, described), ending=ending)


def from_classes(training: FinishedRun, new: Variables, seed: int, log: Log) -> Result:
    """The method itself, on the training rows above new ones that show only their class."""
    known, trained, blank = training.variables, len(training.rows), np.full(len(new.table), np.nan)
    classes = {
        position: np.nan_to_num(
            np.r_[known.lookup({})(position), new.lookup({})(position)], nan=np.inf
        )
        for position in known.specification.by
    }
    frame = pd.DataFrame(
        classes, range(trained + len(blank)), range(len(known.table.labels)), float
    )
    columns = {position: known.column(position) for position in new.holes}
    stacked = replace(
        new,
        table=Table(frame.set_axis(known.table.frame.columns, axis=1)),
        changed={p: replace(c, values=np.r_[c.values, blank]) for p, c in columns.items()},
        holes={position: trained + rows for position, rows in new.holes.items()},
    )
    return training.method.run(replace(training.job(None, seed), variables=stacked, log=log))
