"""The report says what needs attention, holds the run's numbers, and is only a page."""

import threading
from collections import defaultdict
from dataclasses import replace
from functools import partial
from html.parser import HTMLParser
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest

import bayesimp as bi
from bayesimp.methods import read_method
from bayesimp.report.page import result_sections
from bayesimp.runtime.job import Description
from bayesimp.structure.log import Event
from tests.browser import CHROMIUM, chromium
from tests.given import given, mice_airquality
from tests.tables import normal_table

HOSTILE = '</td><script>document.title="x"</script><img src="/fetched"> {{ 7*7 }} $_^$'
TAGS = """html head meta link title style body h1 h2 p section ol li strong a nav img div table
caption thead tbody tr th td"""


class Page(HTMLParser):
    """The text and the table rows of each section."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.section, self.in_cell = set(), [], "", False
        self.text, self.rows = defaultdict(str), defaultdict(list)
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]
        self.in_cell = tag == "td"
        if tag in ("section", "nav"):
            self.section = dict(attributes).get("id", tag)
        elif tag == "tr":
            self.rows[self.section].append([])

    def handle_data(self, data):
        self.text[self.section] += data
        if self.in_cell and data.strip():
            self.rows[self.section][-1].append(data)


@pytest.fixture
def report(tmp_path):
    def write(imp, **options):
        imp.report(tmp_path / "page.html", **options)
        return Page((tmp_path / "page.html").read_text("utf-8"))

    return write


@pytest.fixture(scope="module")
def sampled():
    return bi.impute(normal_table(), m=8, sweeps=20, seed=7)


def answers():
    """It has no continuous column, so no robust fit is compiled."""
    return pd.DataFrame({"answer": ["yes", "no", None] * 12, "wave": list("aabb") * 9})


def test_a_sound_run_needs_no_attention_and_its_page_has_every_part(sampled, report):
    page, plan = report(sampled), sampled.plan
    assert "Nothing needs attention" in page.text["verdict"]
    assert [str(value) for value in ("y1", *plan.loc["y1"].drop("transform"))] in page.rows[
        "models"
    ]
    assert str(sampled.convergence) in page.text["convergence"]
    assert f"{(sampled.outliers()['flagged'] > 0.5).sum()} rows" in page.text["outliers"]
    assert f"{bi.missingness(normal_table()).little.statistic:.4g}" in page.text["missing"]
    for fact in ("8 times", "20 sweeps", "seed was 7", bi.__version__, np.__version__):
        assert fact in page.text["methods"]
    assert sum(address.startswith("data:image/png") for address in page.addresses) == 4


def test_fits_and_comparisons_carry_their_numbers(report):
    imp, formula = mice_airquality(), "Ozone ~ Wind"
    page = report(imp, fits=[formula, bi.pool_estimates([1, 3], [1, 1], terms=["own"])])
    rows = {row[0]: row[1:] for row in page.rows["results"] if row}
    expected = imp.fit(formula).summary().loc["Wind", ["estimate", "std_error", "conf_low"]]
    assert [float(cell) for cell in rows["Wind"][:3]] == pytest.approx(list(expected), rel=1e-3)
    assert rows["own"][:2] == ["2", "2"]
    assert page.rows["values"][1][:3] == ["Ozone", "37", "42.13 ± 32.8"]
    assert "most of the information on 'own' is missing" in page.text["verdict"]
    assert "lies far from the rest in 'Ozone'" in page.text["verdict"]


def test_the_verdict_puts_the_gravest_first(report):
    imp = given(answers(), {"answer": np.zeros((4, 12))})
    traces = np.random.default_rng(0).normal(size=(4, 30, 3)) + 9 * np.arange(4)[:, None, None]
    events = (Event("answer", "divergence", "NUTS diverged"), Event("wave", "screened", "routine"))
    imp._run = replace(
        imp._run, result=replace(imp._run.result, traces={0: traces}, sweeps=30, events=events)
    )
    verdict = report(imp).text["verdict"]
    claims = "3 things need", "not converged", "NUTS diverged", "differ widely", "Not checked"
    assert [verdict.index(claim) for claim in claims] == sorted(map(verdict.index, claims))


@pytest.mark.parametrize(
    ("table", "options", "section", "words"),
    [
        (answers(), {"method": "knn", "m": 1}, "verdict", "'knn' is not proper"),
        (answers().dropna(), {}, "missing", "Nothing was missing"),
        (pd.DataFrame({"only": [1.0]}), {}, "outliers", "No column is continuous"),
        (pd.DataFrame({"same": [1.0, 1.0, np.nan]}), {}, "events", "one value"),
    ],
)
def test_runs_without_chains_get_a_page(report, table, options, section, words):
    assert words in report(bi.impute(table, **options)).text[section]


@pytest.mark.parametrize("method", ["srmi", "iveware", "impute_robust"])
def test_a_model_without_noise_is_named_under_any_proper_method(report, method):
    imp = given(answers(), {"answer": np.zeros((5, 12))})
    described = Description("logistic", "ml", "laplace", "mean", "identity", "as asked")
    imp._run = replace(
        imp._run,
        method=read_method(method),
        result=replace(imp._run.result, descriptions={0: described}),
    )
    assert "'answer' draws no parameters or no noise" in report(imp).text["verdict"]
    with pytest.warns(bi.ImputationWarning, match="'answer' draws no parameters or no noise"):
        imp.estimate("proportion", "answer")


def test_an_extended_run_keeps_the_warnings_of_the_first(report):
    with pytest.warns(bi.ImputationWarning, match="Nothing is observed"):
        imp = bi.impute(answers().assign(void=np.nan), m=5, method="hot_deck")
    assert report(imp.extend(m=6)).text["verdict"].count("Nothing is observed in 'void'") == 1


def test_a_failed_search_for_outliers_is_reported(report, monkeypatch):
    def fail(*_):
        raise np.linalg.LinAlgError("singular")

    monkeypatch.setattr(result_sections, "outliers_of_table", fail)
    page = report(given(answers().dropna()))
    assert "LinAlgError: singular" in page.text["outliers"]
    assert "search for outliers failed" in page.text["verdict"]


def test_a_long_table_is_searched_in_a_sample_that_keeps_its_cells(report, monkeypatch):
    table = normal_table(rows=400).drop(columns="y2")
    cells = table["x"][table["y1"].isna()] + 1000
    monkeypatch.setattr(result_sections, "_MOST_ROWS", 200)
    page = report(given(table, {"y1": [cells, cells]}))
    assert "a sample of 200 rows" in page.text["outliers"]
    assert {int(row[0]) for row in page.rows["outliers"][1:]} <= set(cells.index)
    assert len(page.rows["outliers"]) == 11


def test_a_refused_report_leaves_the_old_file(tmp_path):
    imp, path = given(answers().dropna()), tmp_path / "page.html"
    path.write_text("old")
    with pytest.raises(bi.InputError, match="A fit is a formula"):
        imp.report(path, fits=[3])
    with pytest.raises(bi.InputError, match="folder does not exist"):
        imp.report(tmp_path / "absent" / "page.html")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("page.html", "old")]


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    table = answers().replace("yes", HOSTILE).rename(columns={"answer": HOSTILE})
    imp, folder = bi.impute(table, method="knn", m=2), tmp_path_factory.mktemp("served")
    pooled = replace(bi.pool_estimates([1, 3], [1, 1], terms=[HOSTILE]), formula=HOSTILE)
    imp.report(folder / "page.html", fits=pooled)
    return imp, folder


def assert_only_text(page):
    assert page.tags <= set(TAGS.split())
    assert all(address.startswith(("#", "data:")) for address in page.addresses)
    for section in ("verdict", "missing", "models", "values", "results"):
        assert HOSTILE in page.text[section]


def test_users_text_stays_text_in_the_page_and_in_a_notebook(hostile):
    imp, folder = hostile
    assert_only_text(Page((folder / "page.html").read_text("utf-8")))
    shown = Page(imp._repr_html_())
    assert shown.tags <= set(TAGS.split()) - {"img"}
    assert HOSTILE in shown.text[""] and "2 imputations of 12 cells" in shown.text[""]


@pytest.mark.skipif(CHROMIUM is None, reason="no chromium on PATH")
def test_chromium_shows_the_text_and_asks_for_nothing_else(hostile):
    requests = []

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            requests.append(self.path)

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=hostile[1])) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            address = f"http://127.0.0.1:{server.server_port}/page.html"
            shown = chromium(address, "--dump-dom", "--enable-logging=stderr")
        finally:
            server.shutdown()
    assert_only_text(Page(shown.stdout))
    assert "<title>Imputation report</title>" in shown.stdout
    assert requests == ["/page.html"]
    assert "CONSOLE" not in shown.stderr  # where a blocked request would be logged
