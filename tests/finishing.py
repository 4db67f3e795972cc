"""Tables completed from random donors, which know nothing of any relation. Nothing is compiled."""

import numpy as np

from bayesimp.structure.finishing import finish
from bayesimp.structure.log import Log
from tests.tables import prepared, with_holes


def completed_by_donors(frame, **options):
    rng, log = np.random.default_rng(1), Log([*frame, *options.get("derived", ())])
    variables = prepared(frame, log, **options)
    drawn = {
        position: rng.choice(variables.column(position).observed, (1, len(rows)))
        for position, rows in variables.holes.items()
    }
    cells = {position: values[0] for position, values in finish(variables, drawn, 1, log).items()}
    completed = variables.table.completed(cells)
    assert completed[frame.columns].mask(frame.isna()).equals(frame)
    return completed, log


def finished(truth, rate=0.3, **options):
    frame = with_holes(truth, np.random.default_rng(1), rate, complete=())
    completed, log = completed_by_donors(frame, **options)
    assert completed.notna().all().all()
    assert not log.warnings
    return completed
