"""Pictures hold the values that they claim to show."""

import subprocess
import sys
from dataclasses import replace

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import bayesimp as bi
from bayesimp.report.plots.missing import plot_missingness
from tests.given import given, mice_airquality
from tests.tables import airquality, imputed, normal_table

pytestmark = pytest.mark.filterwarnings("error:Glyph")


@pytest.fixture(scope="module")
def sampled():
    return bi.impute(normal_table(), m=4, sweeps=12, seed=1)


def drawn(axes, label):
    (artist,) = (a for a in (*axes.lines, *axes.collections) if a.get_label() == label)
    return artist


def words(figure):
    figure.draw_without_rendering()
    return [text.get_text() for text in figure.findobj(Text) if text.get_visible()]


def labels(axis):
    axis.figure.draw_without_rendering()
    low, high = sorted(axis.get_view_interval())
    ticks = zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=True)
    return [label for place, label in ticks if low <= place <= high]


def test_the_map_is_the_mask_and_sorting_puts_common_patterns_first():
    table = airquality()
    plain, grouped = (plot_missingness(table, sort=sort) for sort in (False, True))
    np.testing.assert_array_equal(plain.axes[0].collections[0].get_array(), table.isna().T)
    patterns = [[0, 0]] * 111 + [[1, 0]] * 35 + [[0, 1]] * 5 + [[1, 1]] * 2
    np.testing.assert_array_equal(grouped.axes[0].collections[0].get_array()[:2].T, patterns)
    assert {"37", "24.2%"} <= set(words(plain))


def test_one_gap_in_many_rows_shows_and_any_column_can_be_mapped():
    table = pd.DataFrame({"a": np.ones(200_000), "b": np.inf})
    table.loc[70_001, "a"] = np.nan
    mesh = plot_missingness(table).axes[0].collections[0]
    colours = mesh.to_rgba(mesh.get_array())
    assert np.argwhere(np.abs(colours - colours[0, 0]).max(axis=2) > 0.1).tolist() == [[0, 140]]


def test_traces_end_in_the_completed_tables_and_carry_arviz_r_hat(sampled):
    figure, cells = sampled.plot.traces(["y2"]), imputed(sampled, normal_table(), "y2")
    means, spreads, _ = (np.array(axes.collections[0].get_segments()) for axes in figure.axes)
    np.testing.assert_array_equal(means[0, :, 0], np.arange(1, 13))
    np.testing.assert_allclose(means[:, -1, 1], cells.mean(axis=1))
    np.testing.assert_allclose(spreads[:, -1, 1], cells.std(axis=1))
    assert f"mean, R-hat {sampled.diagnostics().loc[('y2', 'mean'), 'r_hat']:.2f}" in words(figure)


def test_among_many_columns_traces_show_the_statistic_that_disagrees():
    imp = given(pd.DataFrame(np.random.default_rng(0).normal(size=(20, 8))))
    traces = np.random.default_rng(1).normal(size=(8, 4, 30, 3))
    traces[5, 0, :, 2] += 10
    imp._run = replace(
        imp._run, result=replace(imp._run.result, traces=dict(enumerate(traces)), sweeps=30)
    )
    figure = imp.plot.traces()
    shown = np.array(figure.axes[5].collections[0].get_segments())
    np.testing.assert_array_equal(shown[..., 1], traces[5, ..., 2])
    assert [word[0] for word in words(figure) if word.endswith("disagree")] == ["σ"]


def test_densities_have_the_mass_and_mean_of_their_values():
    rng = np.random.default_rng(0)
    values, cells = rng.normal(size=3000), rng.normal(2, 0.5, size=(3, 1000))
    values[:1000] = np.nan
    axes = given(pd.DataFrame({"y": values}), {"y": cells}).plot.distributions().axes[0]
    for label, sample in (("observed", values[1000:]), ("imputed", cells)):
        x, height = drawn(axes, label).get_data()
        step = x[1] - x[0]
        assert height.sum() * step == pytest.approx(1)
        assert x @ height * step == pytest.approx(sample.mean(), abs=step / 2)


def test_bars_are_shares_in_the_order_of_the_categories():
    grades = ["low"] * 2 + ["high"] * 8 + [None] * 2
    table = pd.DataFrame({"grade": pd.Categorical(grades, ["low", "high"])})
    imp = given(table, {"grade": [[1, 1], [1, 0]]})
    axes, cells = imp.plot.distributions().axes[0], imputed(imp, table, "grade")
    assert [label.get_text() for label in axes.get_yticklabels()] == ["low", "high"]
    widths = [[bar.get_width() for bar in bars] for bars in axes.containers]
    assert widths == [[0.2, 0.8], [np.mean(cells == "low"), np.mean(cells == "high")]]


def test_rows_to_which_a_column_does_not_apply_are_not_compared():
    packs = np.r_[np.zeros(10), np.full(10, np.nan), np.linspace(1, 3, 18), np.nan, np.nan]
    table = pd.DataFrame({"smokes": np.repeat([0, 1], 20), "packs": packs})
    models = {"packs": bi.Model(where="smokes == 1", fill=0)}
    figure = given(table, {"packs": [[2.0, 2.5]] * 2}, models=models).plot.distributions()
    assert "18 observed, 2 imputed" in words(figure)
    assert figure.axes[0].get_xlim() == (1, 3)


def test_the_scatter_marks_each_kind_of_row():
    imp, gaps = mice_airquality(), airquality()[["Solar.R", "Ozone"]].isna()
    axes = imp.plot.scatter("Solar.R", "Ozone", imputation=2).axes[0]
    for kind, label in enumerate(["observed", "x imputed", "y imputed", "both imputed"]):
        expected = imp[2].loc[gaps @ np.array([1, 2]) == kind, list(gaps)]
        np.testing.assert_array_equal(drawn(axes, label).get_offsets(), expected)


def test_dates_are_placed_and_labelled_as_dates():
    days = pd.Series(pd.date_range("2019-06-01", "2022-06-01", periods=30).normalize())
    axes = given(pd.DataFrame({"day": days, "y": np.arange(30.0)})).plot.scatter("day", "y").axes[0]
    placed = pd.to_datetime(np.array(drawn(axes, "observed").get_offsets()[:, 0]), unit="D")
    assert placed.tolist() == days.tolist()
    assert [label.get_text() for label in labels(axes.xaxis)] == ["2020", "2021", "2022"]
    assert axes.get_xticks()[0] == (pd.Timestamp("2020") - pd.Timestamp("1970")).days


def test_the_forest_draws_the_summary():
    imp, formula = mice_airquality(), "Ozone ~ Wind + Temp"
    axes, summary = imp.plot.forest(formula, level=0.8).axes[0], imp.fit(formula).summary(0.8)[1:]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["Wind", "Temp"]
    np.testing.assert_allclose(drawn(axes, "pooled").get_offsets()[:, 0], summary["estimate"])
    ends = np.array(drawn(axes, "interval").get_segments())[..., 0]
    np.testing.assert_allclose(ends, summary[["conf_low", "conf_high"]])


def test_the_forest_of_a_correlation_marks_each_table_s_own():
    imp = mice_airquality()
    axes = imp.plot.forest(imp.estimate("correlation", "Ozone", "Temp")).axes[0]
    expected = [table["Ozone"].corr(table["Temp"]) for table in imp]
    np.testing.assert_allclose(drawn(axes, "each").get_offsets()[:, 0], expected)


def test_the_outlier_map_draws_the_frame_and_names_the_worst_row():
    table = normal_table().dropna().rename(index=str)
    table.loc[table.index[3], "y1"] = 60
    imp = given(table)
    figure, found = imp.plot.outliers("y1 ~ x + y2"), imp.outliers("y1 ~ x + y2")
    flagged, axes = found[found["flagged"] > 0.5], figure.axes[0]
    np.testing.assert_allclose(axes.collections[2].get_offsets(), flagged[["distance", "residual"]])
    assert axes.lines[2].get_xdata()[0] == found.attrs["distance_cutoff"]
    assert axes.texts[0].get_text() == table.index[3]


@pytest.mark.parametrize(
    ("name", "shown"), [(r"$\bad{ $", r"$\bad{ $"), ("a\nb", r"a\nb"), ("\u0378", r"\u0378")]
)
def test_names_stay_text(name, shown):
    table = pd.DataFrame({name: [name, "b"] * 5 + [None], "y": np.arange(11.0)})
    plot = given(table, {name: [[0], [1]]}).plot
    pooled = bi.pool_estimates([1, 2], [1, 1], terms=[name])
    figures = plot.missingness(), plot.distributions(), plot.scatter(name, "y"), plot.forest(pooled)
    for figure in figures:
        assert shown in words(figure)


def test_a_glyph_that_the_font_lacks_comes_from_another():
    name = "\U0001d49c"  # in the STIX fonts that Matplotlib ships, and not in DejaVu Sans
    assert name in words(plot_missingness(pd.DataFrame({name: [1.0, np.nan]})))


def test_many_columns_are_cut_to_the_most_incomplete_and_their_ticks_do_not_overlap():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(90, 62)) * 10.0 ** rng.integers(-5, 9, 62))
    for column in table:
        table.loc[rng.choice(90, 2 + 5 * (column > 1), replace=False), column] = np.nan
    imp = given(table, {c: [table[c].dropna()[: table[c].isna().sum()]] for c in table})
    figure = imp.plot.distributions()
    assert any("the 60 of 62 columns" in word for word in words(figure))
    assert [axes.get_label() for axes in figure.axes] == [str(c) for c in range(2, 62)]
    for axes in figure.axes:
        edges = np.ravel([label.get_window_extent().intervalx for label in axes.get_xticklabels()])
        assert (np.diff(edges) > 0).all()


def test_no_global_state_is_touched_and_a_notebook_gets_a_picture(sampled):
    before = dict(dict.items(matplotlib.rcParams))  # raw, since reading "backend" picks one
    figure = sampled.plot.traces(["y1"])
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert dict(dict.items(matplotlib.rcParams)) == before
    script = (
        "import sys, numpy, bayesimp.report.plots.missing as m\n"
        "m.plot_missingness(numpy.eye(2))._repr_png_()\n"
        "sys.exit('matplotlib.pyplot' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda plot: plot.traces(), "no chains to trace"),
        (lambda plot: plot.distributions(["Wind"]), "No model imputed 'Wind'"),
        (lambda plot: plot.scatter("ozone", "Wind"), "Did you mean 'Ozone'"),
        (lambda plot: plot.scatter("Ozone", "Wind", imputation=5), "from 0 to 4"),
        (lambda plot: plot.forest(3), "A fit is a formula"),
        (lambda plot: plot.overimputation("Ozone"), "result of imp.overimpute"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(bi.InputError, match=message):
        call(mice_airquality().plot)
