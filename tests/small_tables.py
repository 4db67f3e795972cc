"""A table on which the papers' chained methods share their compiled programs."""

import numpy as np
import pandas as pd

from tests.tables import with_holes


def few_kinds(seed=0, rows=240, complete=("x",)):
    """Continuous, binary and count columns, all floats, that follow `x`."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=rows)
    columns = {
        "x": x,
        "y": x + rng.normal(size=rows),
        "z": rng.normal(size=rows) - x,
        "flag": 1.0 + (x + rng.logistic(size=rows) > 0),
        "visits": 1.0 * rng.poisson(np.exp(0.9 + 0.5 * x)),
    }
    return with_holes(pd.DataFrame(columns), rng, complete=complete)
