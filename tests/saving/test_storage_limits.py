"""A small file can't take much memory, and no file that `save` writes is taken for such a one."""

import io
import json
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import bayesimp as bi
from bayesimp.saving import archive

pytestmark = pytest.mark.filterwarnings("ignore::bayesimp.ImputationWarning")
ROWS = 10**6
ZEROS, FLAGS, CODES, EMPTY = (f"arrays/{name}.npy" for name in ("zeros", "flags", "codes", "empty"))
ARRAYS = {
    ZEROS: np.zeros(ROWS),
    FLAGS: np.zeros(ROWS, bool),
    CODES: np.zeros(ROWS, np.int8),
    EMPTY: np.zeros((0, 10**9)),
}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "run"
    bi.impute(pd.DataFrame({"x": [1.0, 2, 4], "y": [1, None, 3]}), m=1, method="mean").save(path)
    return path


def with_table(saved, path, changes):
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        document = json.loads(old.read("run.json"))
        document["run"]["table"] |= changes
        new.writestr("run.json", json.dumps(document, separators=(",", ":")))
        for name in set(old.namelist()) - {"run.json"}:
            new.writestr(name, old.read(name))
        for name, array in ARRAYS.items():
            np.save(buffer := io.BytesIO(), array)
            new.writestr(name, buffer.getvalue())
    return path


def span(size):
    return {"names": [None], "range": [0, size, 1]}


def columns(column, count=1, rows=ROWS):
    return {"index": span(rows), "labels": span(count), "columns": [column] * count}


def arrow(kind, objects):
    schema = pa.schema([("", kind)]).serialize().to_pybytes().hex()
    return {"type": "arrow", "array": {"schema": schema, "objects": objects}}


def polars(column, count=1):
    return {"type": "polars", "columns": [[str(place), column] for place in range(count)]}


LONG, WIDE = "x" * 3000, pa.list_(pa.float64(), 10**6)
TEXT = {"type": "text", "storage": "pyarrow", "missing": {"na": []}, "codes": CODES}
LEVELS = {"type": "category", "codes": CODES, "ordered": False}
ENUM = {"dtype": {"name": "Enum", "levels": [LONG]}, "values": CODES, "null": FLAGS}
NULLS = {"dtype": {"name": "Array", "inner": {"name": "Float64"}, "size": 10**8}, "objects": [None]}
EXHAUSTING = {
    "one array in every column": columns({"type": "numpy", "values": ZEROS}, 250),
    "bytes that become floats": columns({"type": "numpy", "values": FLAGS}, 250),
    "one array in the attributes": {"attrs": {"list": [{"array": ZEROS}] * 300}},
    "one array in every cell": columns(
        {"type": "object", "values": [{"array": ZEROS}] * 300}, rows=300
    ),
    "one array in every level": {
        "index": {"names": [None] * 2000, "levels": [span(1)] * 2000, "codes": [CODES] * 2000}
    },
    "one long text in every row": columns(TEXT | {"texts": [LONG]}),
    "one long level in every row": columns(None) | {"container": polars(ENUM)},
    "levels that are only stated": columns(LEVELS | {"levels": span(2 * 10**8)}),
    "wide Arrow nulls": columns(arrow(WIDE, [None] * 200), rows=200),
    "wide nulls in a list": columns(arrow(pa.list_(WIDE), [{"list": [None] * 200}]), rows=1),
    "wide Polars nulls": columns(None, 3, 1) | {"container": polars(NULLS, 3)},
    "an empty array of many columns": {
        "container": {"type": "numpy", "values": EMPTY, "mask": None}
    },
    "empty objects": {"attrs": [{}] * (3 * 10**6)},
}


@pytest.mark.parametrize("name", EXHAUSTING)
def test_a_small_file_that_would_take_much_memory_is_refused_at_once(name, saved, tmp_path):
    path = with_table(saved, tmp_path / "run", EXHAUSTING[name])
    assert path.stat().st_size < 25_000
    tracemalloc.start()
    try:
        with pytest.raises(bi.InputError, match=r"MiB to load|a column has no values"):
            bi.load(path)
        assert tracemalloc.get_traced_memory()[1] < 2**26
    finally:
        tracemalloc.stop()


def test_a_table_of_equal_columns_opens_however_well_it_shrinks(tmp_path, monkeypatch):
    table = pd.DataFrame(np.zeros((20_000, 60))).assign(
        text=pd.array([LONG[:500]] * 20_000, "string"), y=np.r_[np.nan, np.arange(19_999) % 2]
    )
    run, early, padded = bi.impute(table, m=1, method="mean"), tmp_path / "a", tmp_path / "b"
    run.save(early)
    assert bi.load(early)[0].equals(run[0])
    # With no allowance, this table stands for a far larger one, saved before there was a limit.
    monkeypatch.setattr(archive, "_MEMORY_ALLOWANCE", 0)
    monkeypatch.setattr(archive, "_MOST_MEMORY_EXPANSION", 100)
    with pytest.raises(bi.InputError, match="trusted=True"):
        bi.load(early)
    assert bi.load(early, trusted=True)[0].equals(run[0])
    run.save(padded)
    assert bi.load(padded)[0].equals(run[0])
