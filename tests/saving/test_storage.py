import dataclasses
import datetime as dt
import enum
import io
import json
import pickle
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.linear_model import LinearRegression

import bayesimp as bi
from bayesimp.methods import METHODS
from bayesimp.plan.plan import Plan
from bayesimp.runtime.job import Result
from bayesimp.saving import archive, chain_records, schema
from bayesimp.saving import document as stored_run
from bayesimp.structure.selection import Selection
from bayesimp.structure.variables import Variables
from tests.reuse.samples import (
    SAVED,
    assert_same,
    curved,
    firms,
    modified,
    normal_rows,
    pupils,
    related,
    survey,
)

pytestmark = pytest.mark.filterwarnings("ignore::bayesimp.ImputationWarning")
N = 12
STEPS = np.array([3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8])
WORDS = [*"abcabcabaabc"]
DAYS = pd.Timestamp("2021-03-25") + pd.to_timedelta(STEPS, "D")


@pytest.fixture
def reloaded(tmp_path):
    def reload(run):
        run.save(tmp_path / "run.bayesimp")
        return bi.load(tmp_path / "run.bayesimp")

    return reload


def test_a_loaded_run_does_all_that_the_original_did(surveyed, reloaded):
    _, run = surveyed
    again, new, formula = reloaded(reloaded(run)), survey(1, 40), "years ~ age + region"
    assert_same(again, run)
    assert (again.seed, again.sweeps, repr(again)) == (run.seed, run.sweeps, repr(run))
    views = [[r.plan, r.events, r.diagnostics(), r.fit(formula).summary()] for r in (again, run)]
    assert_same(*views)
    assert_same(again.transform(new), run.transform(new))
    assert_same(again.extend(m=4, sweeps=15), run.extend(m=4, sweeps=15))
    drawn = run.transform(new.head(1).assign(region=None, joined=None, years=None))
    assert_same(reloaded(drawn), drawn)


@pytest.mark.parametrize("name", [name for name in METHODS if name != "reference_based"])
def test_every_method_saves_and_loads(name, reloaded):
    # Those that only compile another program for the same kind of state get a complete table.
    table = normal_rows(0, 40).mask(np.eye(40, 3, dtype=bool))
    run = bi.impute(
        table.dropna() if name in ("irmi", "impute_robust", "da") else table,
        m=2,
        seed=1,
        method=name,
    )
    again = reloaded(run)
    assert_same([*again, again.plan], [*run, run.plan])
    assert again._run.method == run._run.method


def every_dtype():
    columns = {
        **{kind: pd.array(STEPS, kind) for kind in ("Int8", "UInt64", "Float32", "int64[pyarrow]")},
        **{kind: pd.array(WORDS, kind) for kind in ("str", "string[python]", "string[pyarrow]")},
        "float32": STEPS.astype("float32") / 3,
        "huge": pd.array(2**62 + STEPS, "Int64"),
        "boolean": pd.array(STEPS > 3, "boolean"),
        "ordered": pd.Categorical(WORDS, [*"cxba"], ordered=True),
        "cut": pd.cut(STEPS, [0, 2, 5, 9]),
        "interval": pd.arrays.IntervalArray.from_arrays(STEPS % 2 * 1.0, STEPS % 2 + 1.0),
        "days": DAYS.as_unit("s"),
        "zoned": DAYS.tz_localize("Europe/Paris"),
        "offset": (DAYS + pd.to_timedelta(STEPS, "h")).tz_localize(
            dt.timezone(dt.timedelta(hours=2))
        ),
        "duration": pd.to_timedelta(STEPS, "min"),
        "period": DAYS.to_period("D"),
        "dates": DAYS.date,
        "decimal": [Decimal(int(n)) / 4 for n in STEPS],
        "sparse": pd.arrays.SparseArray(STEPS / 2),
        "mixed": pd.Series([1, "1", 2.5, (1, 2), b"x", dt.time(3)] * 2, dtype=object),
        "lists": [[int(n), {"a": None}] for n in STEPS],
        "complex": STEPS * 1j,
        "stamps": pd.array(DAYS, pd.ArrowDtype(pa.timestamp("ns"))),
        "dictionary": pd.arrays.ArrowExtensionArray(pa.array(WORDS).dictionary_encode()),
    }
    for place, (name, values) in enumerate(columns.items()):
        series = pd.Series(values)
        yield name, series.drop(place % N).reindex(range(N))


@pytest.mark.parametrize(("name", "series"), dict(every_dtype()).items(), ids=lambda v: str(v)[:16])
def test_every_dtype_comes_back_and_is_matched_in_new_rows(name, series, reloaded):
    table = pd.DataFrame({"x": np.sqrt(np.arange(N)), name: series})
    run = bi.impute(table, m=2, method=bi.KNN(k=1))
    again = reloaded(run)
    assert_same([*again, again.long(True)], [*run, run.long(True)])
    hole = int(series.isna().argmax())
    for rows in ([hole], [hole, (hole + 5) % N], list(range(N))):
        drawn = again.transform(table.iloc[rows])
        assert_same([drawn[0], reloaded(drawn)[0]], [run[0].iloc[rows]] * 2)


@pytest.mark.parametrize(
    ("index", "labels"),
    [
        (pd.RangeIndex(30, 6, -2, name="r"), pd.Index([0, "0"], name=("a", 1))),
        (pd.date_range("2020", periods=N, freq="ME", tz="Asia/Tokyo"), pd.Index([1.5, np.inf])),
        (pd.MultiIndex.from_arrays([WORDS, DAYS]), pd.MultiIndex.from_tuples([("a", 1), ("a", 2)])),
        (pd.CategoricalIndex(WORDS), pd.to_datetime(["2020", "2021"])),
        (
            pd.period_range("2020", periods=N, freq="Q"),
            pd.Index([(1, 2), "b"], tupleize_cols=False),
        ),
    ],
)
def test_every_index_comes_back(index, labels, reloaded):
    table = pd.DataFrame(np.c_[STEPS, np.r_[np.nan, np.sqrt(np.arange(1, N))]], index, labels)
    table.attrs = {"source": ["survey", 2020]}
    run = bi.impute(table, m=1, method="knn")
    assert_same(reloaded(run), run)
    assert reloaded(run)[0].attrs == table.attrs


def containers():
    holed = [None, *STEPS[1:].tolist()]
    frame = pl.DataFrame(
        {
            "x": np.sqrt(np.arange(N)),
            "small": pl.Series(holed, dtype=pl.UInt8),
            "level": pl.Series([*WORDS[1:], None], dtype=pl.Enum([*"cba"])),
            "text": [None, *WORDS[:0:-1]],
            "day": pl.Series([*DAYS.date[1:], None]),
            "zoned": pl.Series(DAYS.to_numpy()).dt.replace_time_zone("Europe/Paris"),
            "money": [None, *(Decimal(n * n) / 4 for n in range(1, N))],
            "nested": [{"a": [int(n)]} for n in STEPS],
        }
    )
    numbers = np.c_[np.arange(N), STEPS]
    floats = np.where(np.eye(N, 2), np.nan, numbers).astype("float32")
    objects = np.array([holed, WORDS], object).T
    return [frame, frame.to_arrow(), floats, np.ma.array(numbers, mask=np.eye(N, 2)), objects]


@pytest.mark.parametrize("data", containers(), ids=lambda data: type(data).__name__)
def test_the_container_comes_back(data, reloaded):
    derived = None if isinstance(data, np.ndarray) else {"twice": "2 * x"}
    run = bi.impute(data, m=1, method="knn", derived=derived)
    found, expected = reloaded(run)[0], run[0]
    assert type(found) is type(data)
    if isinstance(data, np.ndarray):
        assert (found.dtype, found.tolist()) == (expected.dtype, expected.tolist())
    else:
        assert found.schema == expected.schema and found.equals(expected)


def test_the_observed_table_is_stored_once(tmp_path):
    table = normal_rows(0, 5000).mask(np.eye(5000, 3, dtype=bool))
    bi.impute(table, m=20, method="knn").save(tmp_path / "run")
    assert (tmp_path / "run").stat().st_size < 1.2 * table.to_numpy().nbytes


def test_your_own_model_is_left_out_of_a_file_but_not_of_a_pickle(normal, reloaded):
    table = normal[0]
    run = bi.impute(table, m=2, sweeps=2, seed=1, models={"y1": LinearRegression()})
    with pytest.warns(bi.ImputationWarning, match="Your own model LinearRegression"):
        again = reloaded(run)
    assert_same([*again, again.plan], [*run, run.plan])
    needs, spares = table.head(5), table.iloc[40:45]
    assert_same(again.transform(spares), run.transform(spares))
    for use in (lambda: again.transform(needs), lambda: again.extend(m=3)):
        with pytest.raises(bi.InputError, match="your own Python code for 'y1'"):
            use()
    assert_same(pickle.loads(pickle.dumps(run)).transform(needs), run.transform(needs))


def test_your_own_objects_are_saved_as_text(reloaded):
    low, high = enum.Enum("Grade", "low high")
    table = pd.DataFrame({"x": [1.0, 2, 3, 9, 8.5], "grade": [low, low, high, high, None]})
    with pytest.warns(bi.ImputationWarning, match="type Grade, which are saved as text"):
        again = reloaded(bi.impute(table, m=1, method=bi.KNN(k=1)))
    assert again[0]["grade"].iloc[-1] == "Grade.high"


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.bayesimp")), ids=lambda path: path.stem)
def test_files_of_every_earlier_version_open_whole(path):
    run, expected = bi.load(path), path.with_suffix(".csv").read_text()
    assert run.long().to_csv(index=False, lineterminator="\n") == expected


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(
            p,
            marks=[pytest.mark.slow] * (not p.stem.startswith(("curved", "panel-1", "panel-3"))),
            id=p.stem,
        )
        for p in sorted(SAVED.glob("*.bayesimp"))
    ],
)
def test_files_of_every_earlier_version_transform_and_extend(path):
    run = bi.load(path)
    new = {
        "survey": survey(1, 30),
        "panel": firms(0, 2, 1).assign(year=2005, y=None, sector="a"),
        "curved": curved(1, 30)[1],
        "nested": pupils(0, [8]),
        "modified": modified(1, 30),
        "related": related(1, 30),
    }[path.stem.partition("-")[0]]
    assert run.transform(new).long().notna().all(axis=None)
    assert_same(run.extend(m=len(run) + 1)[: len(run)], run)
    assert run.extend(sweeps=15).diagnostics().notna().all(axis=None)


def test_the_present_version_has_a_fixture_and_every_earlier_one_a_migration():
    assert list(SAVED.glob(f"*-{archive.VERSION}.bayesimp"))
    assert set(archive.MIGRATIONS) == set(range(1, archive.VERSION))


def test_every_field_is_stored():
    """A new field needs a place in the file, a new version, and a migration that supplies it."""
    stored = {kind: names for kind, names in schema.STORED_FIELDS.items() if kind is not dict} | {
        Plan: {"columns", *chain_records.DESIGN_FIELDS, *chain_records.PLAN_FIELDS},
        Result: {"state", *stored_run.RESULT_FIELDS},
        Variables: {"table", "selection", "changed", *stored_run.VARIABLES_FIELDS},
        Selection: {"shapes", *stored_run.SELECTION_FIELDS},
    }
    for kind, names in stored.items():
        own = getattr(kind, "_fields", None) or [field.name for field in dataclasses.fields(kind)]
        assert set(own) == names, kind


def rewritten(path, document=lambda text: text, array=lambda content: content):
    with zipfile.ZipFile(SAVED / "survey-1.bayesimp") as old:
        members = {name: old.read(name) for name in old.namelist()}
    text = document(members.pop("run.json").decode())
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        new.writestr("run.json", text)
        for name, content in members.items():
            new.writestr(name, array(content))
    return path


def npy(array, shape=None):
    buffer = io.BytesIO()
    if shape is None:
        np.save(buffer, array)
    else:
        header = {"descr": "<f8", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(buffer, header)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"document": lambda t: t.replace('"version":1', '"version":99')}, "version 99 .* Upgrade"),
        ({"document": lambda t: json.dumps({"format": "other"})}, "not a file that"),
        ({"document": lambda t: t.replace('"divide"', '"load"')}, "'load' is no name"),
        ({"document": lambda t: t.replace('"m":3', '"m":3000000000')}, "do not match"),
        ({"document": lambda t: t + " " * 2**26}, "unpacks to more"),
        ({"document": lambda t: "[" * 10**5}, "damaged"),
        ({"array": lambda _: npy(np.array([print], object))}, "not of plain numbers"),
        ({"array": lambda _: npy(None, (10**12,))}, "damaged"),
    ],
)
def test_a_file_that_is_not_as_saved_is_refused(tmp_path, change, message):
    with pytest.raises(bi.InputError, match=message):
        bi.load(rewritten(tmp_path / "run", **change))


def test_cut_corrupt_foreign_and_absent_files_are_refused(tmp_path):
    whole, path = (SAVED / "survey-1.bayesimp").read_bytes(), tmp_path / "run"
    flipped = whole[:300] + bytes([whole[300] ^ 1]) + whole[301:]
    cases = {whole[:-1]: "cut short", whole[:999]: "cut short", flipped: "damaged", b"": "not a"}
    for content, message in (cases | {b"a,b\n1,2": "bi.read_table"}).items():
        path.write_bytes(content)
        with pytest.raises(bi.InputError, match=message):
            bi.load(path)
    with pytest.raises(bi.InputError, match="no such file"):
        bi.load(tmp_path / "absent")


def test_an_earlier_version_is_migrated(monkeypatch):
    monkeypatch.setitem(archive.MIGRATIONS, archive.VERSION, lambda run: run | {"seed": 77})
    monkeypatch.setattr(archive, "VERSION", archive.VERSION + 1)
    assert bi.load(SAVED / "survey-1.bayesimp").seed == 77


def test_a_failed_save_leaves_the_old_file(normal, tmp_path, monkeypatch):
    def full_disk(self, file, run):
        file.write(b"PK")
        raise OSError("no space")

    (path := tmp_path / "run").write_text("old")
    monkeypatch.setattr(archive.Writer, "write", full_disk)
    with pytest.raises(OSError, match="no space"):
        normal[1].save(path)
    assert [p.read_text() for p in tmp_path.iterdir()] == ["old"]
