import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import bayesimp as bi
from bayesimp import api
from bayesimp.cli import main

ROOT = Path(__file__).parents[2]
AIRQUALITY = ROOT / "examples" / "data" / "airquality.csv"
FORMULA = "Ozone ~ Solar.R + Wind"
# One model for every run here, so that they share a compiled program.
QUICK = ["-m", "3", "--seed", "1", "--model", "Ozone=gaussian", "--model", "Solar.R=gaussian"]


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run `bayesimp impute` in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def command(*flags, source=AIRQUALITY):
        status = main(["impute", str(source), "-o", "out.csv", *flags])
        return status, *capsys.readouterr()

    return command


def modules_after(*arguments):
    script = (
        "import atexit, json, runpy, sys;"
        "atexit.register(lambda: print(json.dumps(list(sys.modules))));"
        "runpy.run_module('bayesimp', run_name='__main__')"
    )
    call = [sys.executable, "-c", script, *map(str, arguments)]
    run = subprocess.run(call, cwd=ROOT, capture_output=True, text=True, check=True)
    return set(json.loads(run.stdout.splitlines()[-1]))


def test_writes_and_prints_what_the_library_gives(command):
    status, out, err = command(*QUICK, "--fit", FORMULA, "--include-original")
    models = {"Ozone": "gaussian", "Solar.R": "gaussian"}
    imp = bi.impute(bi.read_table(AIRQUALITY), m=3, seed=1, models=models)
    assert (status, err) == (0, "")
    pd.testing.assert_frame_equal(
        bi.read_table("out.csv"), imp.long(include_original=True), check_exact=True
    )
    for shown in ("as requested", "seed 1", imp.convergence, imp.fit(FORMULA), "Wrote out.csv"):
        assert str(shown) in out


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (["--weights", "Day", "--cluster", "Month"], {"weights": "Day", "cluster": "Month"}),
        (["--robust-fit"], {"robust": True}),
    ],
)
def test_options_of_the_fit(command, flags, options):
    status, out, _ = command(*QUICK, "--fit", FORMULA, *flags)
    models = {"Ozone": "gaussian", "Solar.R": "gaussian"}
    imp = bi.impute(bi.read_table(AIRQUALITY), m=3, seed=1, models=models)
    assert status == 0 and str(imp.fit(FORMULA, **options)) in out
    assert str(imp.fit(FORMULA)) not in out


def test_the_report_holds_the_fit_and_appears_only_with_the_tables(command, tmp_path, monkeypatch):
    def fail(*_, **__):
        raise OSError(28, "No space left")

    def only_the_fits(imp, run, path, fits):
        Path(path).write_text(str(list(fits)), encoding="utf-8")

    # Drawing the page is slow, and has tests of its own.
    monkeypatch.setattr("bayesimp.report.page.write_report", only_the_fits)
    flags = [*QUICK, "--fit", FORMULA, "--report", "page.html"]
    status, out, _ = command(*flags)
    assert status == 0 and "Wrote out.csv and page.html" in out
    assert "Intercept" in Path("page.html").read_text(encoding="utf-8")
    monkeypatch.setattr("bayesimp.files.writing.write_tables", fail)
    assert command(*QUICK, "--report", "other.html")[0] == 2
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.csv", "page.html"]


def test_inspect_prints_the_plan_of_a_run_and_compiles_nothing(command, capsys, monkeypatch):
    plan = command(*QUICK)[1].split("\n\n")[0]
    monkeypatch.setattr(
        "bayesimp.compilation.compiling._compiled", lambda *_: pytest.fail("compiled")
    )
    assert main(["inspect", str(AIRQUALITY), *QUICK[4:]]) == 0
    assert capsys.readouterr().out == f"{bi.missingness(bi.read_table(AIRQUALITY))}\n\n{plan}\n"


def test_inspect_shows_what_is_missing_even_if_there_is_no_plan(capsys):
    assert main(["inspect", str(AIRQUALITY), "--model", "Ozone=gausian"]) == 2
    out, err = capsys.readouterr()
    assert "44 cells" in out and "Did you mean 'gaussian'?" in err


def test_reading_options_and_warnings(command, tmp_path):
    source = tmp_path / "in.csv"
    frame = pd.read_csv(AIRQUALITY).assign(empty=None)
    table = frame.fillna({"Ozone": -99, "Solar.R": 999}).to_csv(sep=";", decimal=",", index=False)
    source.write_text(f"Air quality\n{table}")
    flags = ["--na", "-99", "--na", "Solar.R=999", "--separate", "-o", "out.parquet"]
    status, out, err = command(*QUICK, *flags, source=source)
    assert status == 0 and "Events" in out and "out_1.parquet to out_3.parquet" in out
    assert [line.split()[0] for line in err.splitlines()] == ["warning:"] * 2
    assert "--skip" in err
    completed = pd.read_parquet("out_3.parquet")
    assert completed.Wind.equals(frame.Wind) and completed["Solar.R"].max() < 999


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["-m", "0"], "-m must be"),
        (["--seed", "-1"], "--seed must be"),
        (["--sweeps", "many"], "--sweeps"),
        (["--ignore", "ozone"], "in --ignore. Did you mean 'Ozone'?"),
        (["--model", "Ozone"], "COL=FAMILY"),
        (["--model", "Ozon=gaussian"], "in --model"),
        (["--model", "Ozone=gaussian", "--ignore", "Ozone"], "both --model and --ignore"),
        (["--family", "poisson"], "belongs to --fit"),
        (["--robust-fit"], "--robust-fit belongs to --fit"),
        (["--cluster", "Month"], "--cluster belongs to --fit"),
        (["--fit", FORMULA, "--weights", "Dy"], "in --weights"),
        (["--fit", FORMULA, "--weights", "Day", "--robust-fit"], "takes no weights"),
        (["--report", "absent/page.html"], "folder does not exist"),
        (["--report", "./out.csv"], "--report and -o"),
        (["--report", str(AIRQUALITY)], "replace the input"),
        (["--fit", FORMULA, "-m", "1"], "Raise -m"),
        (["--fit", FORMULA, "--family", "logit"], "'logistic'"),
        (["--fit", "Ozone ~ Wnd"], "Did you mean 'Wind'?"),
        (["--fit", "Ozone ~ ("], "formula"),
        (["--text", "Wnd"], "in --text"),
        (["--decimal", ","], "--decimal ,"),
        (["-o", "absent/out.csv"], "folder does not exist"),
        (["-o", "out.doc"], "'.csv'"),
        (["-o", "out.xlsx", "-m", "10000"], "--separate"),
    ],
)
def test_refused_before_imputing(command, tmp_path, monkeypatch, flags, message):
    monkeypatch.setattr(api, "impute", lambda *_, **__: pytest.fail("imputed"))
    status, out, err = command(*flags)
    assert (status, out, list(tmp_path.iterdir())) == (2, "", [])
    assert err.startswith("error: ") and message in err and err.count("\n") == 1


def test_the_input_is_left_alone(command):
    Path("out.csv").write_text("x\n1\n")
    status, _, err = command(source="out.csv")
    assert status == 2 and "replace the input" in err and Path("out.csv").read_text() == "x\n1\n"


def test_the_remedy_names_flags(command):
    Path("in.csv").write_text("my x,y\n1,1\n2,2\nno idea,3\n")
    _, _, err = command(source="in.csv")
    assert "row 4" in err and "--na 'my x=no idea'" in err and "--text 'my x'" in err


def test_a_failed_fit_writes_nothing(command, tmp_path):
    status, _, err = command(*QUICK, "--fit", "Ozone ~ Wind + I(2 * Wind)")
    assert status == 2 and "Wind" in err and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("trouble", "status", "message"),
    [(KeyboardInterrupt(), 130, "Interrupted"), (OSError(28, "No space left"), 2, "No space left")],
)
def test_trouble_while_writing_leaves_nothing(
    command, tmp_path, monkeypatch, trouble, status, message
):
    def fail(descriptor):
        raise trouble

    monkeypatch.setattr("bayesimp.files.atomic.os.fsync", fail)
    assert command(*QUICK) == (status, "", f"error: {message}.\n")
    assert not list(tmp_path.iterdir())


def test_flags_reach_impute_only_when_given(command, monkeypatch):
    calls = []

    def record(frame, **settings):
        calls.append(settings)
        raise bi.InputError("recorded")

    monkeypatch.setattr(api, "impute", record)
    command()
    command("--robust", "--method", "irmi", "--sweeps", "7", "--ignore", "Day")
    defaults = {"m": 20, "seed": None}
    given = {"robust": True, "method": "irmi", "sweeps": 7, "ignore": ["Day"]}
    assert calls == [defaults, defaults | given]


def test_help_imports_nothing_heavy():
    assert not modules_after("impute", "--help") & {"jax", "pandas", "numpy"}


def test_a_plain_run_imports_only_what_it_uses(tmp_path):
    loaded = modules_after("impute", AIRQUALITY, "-o", tmp_path / "out.csv", *QUICK)
    unused = {"arviz", "scipy.stats", "matplotlib", "formulaic"}
    assert "jax" in loaded
    assert not loaded & (unused | {"pyarrow.parquet", "pyreadstat", "xlsxwriter"})


@pytest.mark.slow
def test_a_spec_file_states_models_and_derived_columns_and_flags_override_it(tmp_path):
    spec, out = tmp_path / "spec.toml", tmp_path / "out.csv"
    spec.write_text(
        'm = 9\nseed = 1\n[derived]\nozone_per_degree = "Ozone / Temp"\n'
        '[models.Ozone]\nfamily = "gaussian"\ntransform = "log"\nbounds = [1, "2 * Temp"]\n'
    )
    source = Path(__file__).parents[2] / "examples" / "data" / "airquality.csv"
    flags = ["--spec", spec, "-m", 3, "--include-original", "--fit", "ozone_per_degree ~ Wind"]
    assert main(["impute", *map(str, [source, "-o", out, *flags])]) == 0
    long = pd.read_csv(out).query("`.imp` > 0")
    assert set(long[".imp"]) == {1, 2, 3}
    assert long["ozone_per_degree"].to_numpy() == pytest.approx(long["Ozone"] / long["Temp"])


def test_a_table_1_ratios_and_margins_reach_the_report(command):
    fit = ["--fit", "I(Ozone > 40) ~ Wind + C(Month)", "--family", "logistic", "--margins", "Month"]
    flags = ["--method", "hot_deck", "-m", "3", "--seed", "1", "--describe-by", "Month", *fit]
    status, out, _ = command(*flags, "--report", "page.html")
    page = Path("page.html").read_text(encoding="utf-8")
    for text in ("Month = 9", "median [quartiles]", "Odds ratios", "Month = 6 vs 5"):
        assert status == 0 and text in out and text in page
