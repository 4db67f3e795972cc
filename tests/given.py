"""Imputations that a test supplies, so that analyses are tested without sampling."""

import json
from dataclasses import dataclass

import numpy as np

import bayesimp as bi
from bayesimp.methods.base import Method
from bayesimp.runtime.job import Result
from tests.tables import REFERENCE, airquality

MICE = json.loads((REFERENCE / "analyses_mice.json").read_text())


@dataclass(frozen=True)
class Given(Method):
    cells: dict

    name = "given"
    options = frozenset({"models"})

    def run(self, job):
        position = job.variables.table.labels.index
        return Result({position(name): np.array(v, float) for name, v in self.cells.items()})


def given(table, cells=None, **options):
    """`cells` has an (m, holes) array for each incomplete column."""
    m = len(next(iter(cells.values()))) if cells else 2
    return bi.impute(table, m=m, sweeps=1, method=Given(cells), **options)


def mice_airquality(m=5):
    table = airquality().astype({"Month": "category"})
    return given(table, {name: cells[:m] for name, cells in MICE["cells"].items()})
