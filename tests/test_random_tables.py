"""Random mixed tables are filled with values that their columns can hold."""

import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesimp as bi
from bayesimp.methods.srmi import SRMI
from bayesimp.methods.starts import dispersed_cells
from bayesimp.runtime.job import Result
from bayesimp.runtime.sampling import begin, joined_cells
from bayesimp.sweep.packing import pack

pytestmark = pytest.mark.filterwarnings("ignore::bayesimp.ImputationWarning")
MORE = int(os.environ.get("BAYESIMP_MORE_EXAMPLES", "1"))

NUMBERS = {
    "normal": lambda z: z,
    "tiny": lambda z: 1e-9 * z,
    "huge": lambda z: 1e12 * np.exp(z),
    "float32": lambda z: z.astype("float32"),
    "far": lambda z: 1e9 + z,
    "big": lambda z: pd.array(2**62 + (1000 * z).astype(int), "Int64"),
    "date": lambda z: pd.Timestamp("2020-01-01", tz="Europe/Paris") + NUMBERS["duration"](z),
    "duration": lambda z: pd.to_timedelta((1000 * z).astype(int), "h"),
}
KINDS = NUMBERS | {
    "count": lambda z: pd.array(np.exp(z).astype(int), "UInt16"),
    "spiked": lambda z: np.maximum(z, 0),
    "rating": lambda z: np.clip(z.round(), -2, 2),
    "truth": lambda z: pd.array(z > 1, "boolean"),
    "word": lambda z: np.array(["a", "é", "c c", ""])[(3 * z).astype(int) % 4],
    "grade": lambda z: pd.cut(z, [-99, -50, -1, 0, 99], labels=list("wxyz")),
    "text": lambda z: [f"note {value}" for value in z],
    "constant": lambda z: np.full(len(z), 2.5),
}


@st.composite
def tables(draw, kinds, most_columns):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    rows = draw(st.sampled_from([200, 60, 15, 5, 2, 1]))
    shared, columns = rng.normal(size=rows), {}
    for place in range(draw(st.integers(1, most_columns))):
        kind, noise = draw(st.sampled_from(list(kinds))), draw(st.sampled_from([1, 0.01, 0]))
        column = pd.Series(kinds[kind](shared + noise * rng.normal(size=rows)))
        rate = draw(st.sampled_from([0.2, 0, 0.5, 0.9, 1]))
        columns[f"{kind} {place}"] = column.mask(rng.random(rows) < rate)
    return pd.DataFrame(columns).set_axis(rng.integers(5, size=rows))


def check(table, imp):
    events = imp.events
    left = events["column"][events["event"].isin(["empty", "carried"])]
    assert "not finite" not in set(events["event"])
    for completed in imp:
        pd.testing.assert_frame_equal(completed.mask(table.isna()), table, check_exact=True)
        assert completed.drop(columns=left).notna().all().all()
        assert not np.isinf(completed.select_dtypes("floating")).any().any()
        for name in table.select_dtypes(["category", "string", "boolean"]):
            assert set(completed[name].dropna()) == set(table[name].dropna())


class PlanOnly(SRMI):
    """Plans and packs the run, and returns the chains' starts, so that nothing is compiled."""

    def run(self, job):
        (part,), _ = self.parts(job)
        packed = pack(part.plan)[1]
        # A band that only confines its source keeps NaN where it says nothing.
        modelled = [s for s, p in enumerate(part.plan.positions) if p in job.variables.positions]
        assert (
            np.isfinite(packed.values[modelled]).all() and np.isfinite(packed.steps.precision).all()
        )
        assert (packed.regressors.scale > 0).all()
        run = begin(part, 0, dispersed_cells, job.m, job.seed)
        return Result(joined_cells(job, [run]))


class PlanIRMI(bi.IRMI):
    run = PlanOnly.run


@settings(max_examples=150 * MORE, derandomize=True, deadline=None, database=None)
@given(tables(KINDS, 10), st.sampled_from([PlanOnly(), PlanIRMI()]))
def test_any_table_is_planned_and_given_back(table, method):
    check(table, bi.impute(table, m=2, seed=1, method=method))


@settings(max_examples=40 * MORE, derandomize=True, deadline=None, database=None)
@given(tables(NUMBERS | {"truth": KINDS["truth"]}, 2))
def test_any_table_is_sampled(table):
    """Two more columns and named families keep every example to one compiled program."""
    rng = np.random.default_rng(0)
    table = table.assign(y=rng.normal(size=len(table)), flag=np.arange(len(table)) % 2 * 1.0)
    table.iloc[2:3, -2:] = np.nan
    models = {name: "logistic" if name[:4] in ("trut", "flag") else "gaussian" for name in table}
    check(table, bi.impute(table, m=2, sweeps=3, seed=1, models=models))
