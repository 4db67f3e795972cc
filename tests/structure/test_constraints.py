"""Bounds, filters, derived columns, transforms, groups, screening and shifts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesimp as bi
from bayesimp.compilation import compiling
from bayesimp.sweep.kernels import fit_kernel
from tests.tables import imputed, normal_table


def smokers(rows=900):
    rng = np.random.default_rng(0)
    age = np.round(rng.uniform(14, 80, rows))
    smoker = rng.random(rows) < 0.4
    years = np.where(smoker, np.round((age - 14) * rng.beta(4, 1, rows)), np.nan)
    heavy = np.where(smoker, rng.choice(["yes", "no"], rows), None)
    full = pd.DataFrame(
        {"age": age, "smoker": np.where(smoker, "yes", "no"), "years": years, "heavy": heavy}
    )
    full["packs"] = np.where(heavy == "yes", rng.normal(3, 0.5, rows), 0.0)
    full["height"] = rng.normal(1.7, 0.1, rows)
    full["weight"] = 24 * full["height"] ** 2 + rng.normal(0, 5, rows)
    return full, full.mask(rng.random(full.shape) < 0.25)


SKIPS = {
    "years": bi.Model(where="smoker == 'yes'", bounds=(0, "age - 14")),
    "heavy": bi.Model(where="smoker == 'yes'", fill="n/a"),
    "packs": bi.Model(where="heavy == 'yes'", fill=0),
}


@pytest.fixture(scope="module")
def survey():
    return bi.impute(
        smokers()[1], m=10, sweeps=8, seed=1, models=SKIPS, derived={"bmi": "weight / height**2"}
    )


def test_no_cell_breaks_a_constraint_when_filter_and_bound_are_incomplete(survey):
    for table in survey:
        smokes = table["smoker"] == "yes"
        assert table["years"].notna().equals(smokes)
        assert table["years"][smokes].between(0, table["age"][smokes] - 14).all()
        assert (table["heavy"] != "n/a").equals(smokes)
        assert (table["packs"] != 0).equals(table["heavy"] == "yes")
        assert table.drop(columns="years").notna().all(axis=None)


def test_filters_and_bounds_leave_their_inputs_unbiased(survey):
    full, data = smokers()
    unknown = data["smoker"].isna()
    share = (imputed(survey, data, "smoker") == "yes").mean()
    assert share == pytest.approx((full["smoker"][unknown] == "yes").mean(), abs=0.04)
    assert imputed(survey, data, "age").mean() == pytest.approx(
        full["age"][data["age"].isna()].mean(), abs=3
    )


def test_a_derived_column_follows_its_inputs_and_does_not_feed_back(survey):
    for table in survey:
        assert_allclose(table["bmi"], table["weight"] / table["height"] ** 2)
    posterior = survey.to_arviz().posterior
    assert "bmi" in posterior["age.term"].values
    assert "bmi" not in posterior["weight.term"].values
    assert not [term for term in posterior["smoker.term"].values if term in ("years", "packs")]


@pytest.fixture(scope="module")
def truncated():
    """Many observed rows pin each distribution down. Recipients have their own bounds."""
    rng, seen = np.random.default_rng(0), 6000
    columns = {
        "gaussian": (rng.normal(size=seen), 12, np.nan),
        "student_t": (rng.standard_t(4, seen), 15, 40),
        "poisson": (rng.poisson(3, seen), 40, np.nan),
        "ordinal": (rng.choice(5, seen, p=[0.5, 0.485, 0.005, 0.005, 0.005]), 2, 3),
    }
    data, models = pd.DataFrame(index=range(seen + 1500)), {}
    for family, (values, low, high) in columns.items():
        data[family] = pd.Series(values, dtype=float)
        data.loc[seen:, [f"{family}_low", f"{family}_high"]] = low, high
        models[family] = bi.Model(family, "1", bounds=(f"{family}_low", f"{family}_high"))
    imp = bi.impute(data, m=1, sweeps=2, seed=1, models=models, ignore=set(data) - set(models))
    return imp[0].iloc[seen:], {draws.name: draws for draws in imp._run.result.parameters}, data


def drawn_parameters(truncated, name):
    _, draws, data = truncated
    centre, spread = data[name].mean(), data[name].std(ddof=0)
    return centre + spread * draws[name].coef[0, -1, 0, 0], spread * draws[name].aux[0, -1, 0]


@pytest.mark.slow
def test_normal_draws_twelve_deviations_out_follow_the_truncated_distribution(truncated):
    mean, sigma = drawn_parameters(truncated, "gaussian")
    law = stats.truncnorm((12 - mean) / sigma, np.inf, mean, sigma)
    assert stats.kstest(truncated[0]["gaussian"], law.cdf).pvalue > 1e-3


def test_student_draws_follow_the_truncated_distribution(truncated):
    law = stats.t(
        truncated[1]["student_t"].aux[0, -1, 1], *drawn_parameters(truncated, "student_t")
    )
    u = (law.sf(15) - law.sf(truncated[0]["student_t"])) / (law.sf(15) - law.sf(40))
    assert stats.kstest(u, "uniform").pvalue > 1e-3


def test_discrete_draws_follow_the_truncated_distribution(truncated):
    table, draws, _ = truncated
    law = stats.poisson(np.exp(draws["poisson"].coef[0, -1, 0, 0]))
    assert table["poisson"].min() == 40
    assert (
        stats.binomtest((table["poisson"] == 40).sum(), 1500, law.pmf(40) / law.sf(39)).pvalue
        > 1e-3
    )
    cuts = (
        np.r_[0, np.exp(draws["ordinal"].aux[0, -1]).cumsum()] - draws["ordinal"].coef[0, -1, 0, 0]
    )
    second, third = np.diff(stats.logistic.cdf(cuts))[1:]
    assert set(table["ordinal"]) == {2, 3}
    assert (
        stats.binomtest((table["ordinal"] == 2).sum(), 1500, second / (second + third)).pvalue
        > 1e-3
    )


def test_each_transform_is_undone_and_makes_its_own_column_normal():
    rng = np.random.default_rng(0)
    x = rng.normal(size=2000)
    ways_back = {
        "log": np.exp,
        "sqrt": lambda z: (z + 6) ** 2,
        "logit": lambda z: 1 / (1 + np.exp(-z)),
        "box_cox": lambda z: 1 / (z + 6),
        "yeo_johnson": lambda z: np.where(
            z > 0, (1 + np.abs(z) / 2) ** 2 - 1, 1 - (1 + 1.5 * np.abs(z)) ** (2 / 3)
        ),
    }
    full = pd.DataFrame(
        {name: back(0.6 * x + 0.8 * rng.normal(size=2000)) for name, back in ways_back.items()}
    )
    data = full.mask(np.arange(2000)[:, None] % 2 + 0 * full.to_numpy() == 1).assign(x=x)
    models = {name: bi.Model("gaussian", "x", transform=name) for name in ways_back}
    imp = bi.impute(data, m=2, sweeps=2, seed=1, models=models)
    for name in ways_back:
        assert stats.ks_2samp(imputed(imp, data, name)[0], data[name].dropna()).pvalue > 1e-3, name
    power = float(imp.plan.loc["box_cox", "transform"].removeprefix("box_cox(")[:-1])
    assert power == pytest.approx(-1, abs=0.4)


def test_groups_get_their_own_models_from_one_program_and_small_ones_fall_back(monkeypatch):
    rng = np.random.default_rng(0)
    group = np.repeat(range(13), [*rng.integers(60, 250, 12), 6])
    x = rng.normal(size=len(group))
    mean = np.where(group % 2, x, -x) + group
    data = pd.DataFrame({"group": group, "x": x, "y": mean + 0.2 * rng.normal(size=len(x))})
    data.loc[::3, "y"] = np.nan
    real, sweeps = compiling._compiled, set()

    def counted(make, *description):
        if make is fit_kernel:
            sweeps.add(description)
        return real(make, *description)

    monkeypatch.setattr(compiling, "_compiled", counted)
    imp = bi.impute(data, by="group", models={"y": "gaussian"}, m=30, sweeps=2, seed=1)
    assert 1 <= len(sweeps) <= 2  # the groups', and the pooled one
    gone = data["y"].isna().to_numpy()
    errors = imputed(imp, data, "y") - mean[gone]
    assert errors[:, group[gone] < 12].std() == pytest.approx(0.2, rel=0.15)
    assert errors[:, group[gone] == 12].std() > 0.5
    assert "'12'" in imp.events.set_index("event").loc["small group", "detail"]


def test_screening_keeps_what_goes_with_the_column_or_with_its_missingness():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(250, 3)), columns=["cause", "hides", "idle"])
    data["y"] = (data["cause"] + rng.normal(size=250)).mask(data["hides"] > 0.5)
    imp = bi.impute(data, screen=0.3, m=5, sweeps=3, seed=1)
    assert list(imp.to_arviz().posterior["y.term"].values) == ["Intercept", "cause", "hides"]


def test_delta_shifts_a_number_in_its_units_and_a_binary_towards_its_later_level():
    rng = np.random.default_rng(0)
    data = normal_table(columns=2) * 100
    data["answer"] = pd.Series(rng.choice(["no", "yes"], 200, p=[0.3, 0.7])).mask(
        data.index % 2 == 0
    )

    def run(delta):
        models = {
            "y1": bi.Model("gaussian", "x", delta=10 * delta),
            "answer": bi.Model(None, "1", delta=delta),
        }
        imp = bi.impute(data, models=models, m=50, sweeps=1, seed=1)
        return imputed(imp, data, "y1"), stats.logistic.ppf(
            (imputed(imp, data, "answer") == "yes").mean()
        )

    (numbers, log_odds), (shifted, shifted_log_odds) = run(0), run(-1.5)
    assert_allclose(shifted - numbers, -15)
    assert shifted_log_odds - log_odds == pytest.approx(-1.5, abs=0.12)


def test_sensitivity_finds_the_shift_at_which_the_interval_reaches_the_null():
    data = normal_table(columns=2) + 0.6
    options = {"m": 10, "sweeps": 1, "seed": 1}
    found = bi.sensitivity(
        data, "y1", np.arange(-8, 1), "y1 ~ 1", models={"y1": "gaussian"}, **options
    )
    at_the_point = bi.impute(
        data, models={"y1": bi.Model("gaussian", delta=found.tipping_point)}, **options
    )
    assert at_the_point.fit("y1 ~ 1").summary()["p_value"].item() == pytest.approx(0.05, abs=0.005)
    assert "tips at" in repr(found)
    assert bi.sensitivity(data, "y1", [0.1], "y1 ~ x", **options).tipping_point is None


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"models": {"y1": bi.Model(bounds=(2, 1))}}, "bounds of 'y1' leave no value"),
        ({"models": {"y1": bi.Model(bounds=("x", 0))}}, r"leave no value in rows \d+, \d+"),
        ({"derived": {"a": "b + 1", "b": "a + x"}}, "'a' → 'b' → 'a'"),
        ({"models": {"y1": bi.Model(where="y2 > 0"), "y2": bi.Model(where="y1 > 0")}}, "circle"),
        ({"models": {"y1": bi.Model(formula="x + y1")}}, "can't predict itself"),
        ({"models": {"y1": bi.Model(formula="log(x)")}}, "not finite in rows"),
        ({"models": {"y1": bi.Model(where="__import__('os').getpid()")}}, "Unknown function"),
        ({"models": {"y1": bi.Model(transform="logit")}}, "strictly between"),
        ({"models": {"y1": bi.Model(fill=0)}}, "Add `where`"),
        ({"derived": {"y1": "x"}, "models": {"y1": "gaussian"}}, "both models and derived"),
        ({"by": "y1"}, "has missing cells"),
        ({"method": "knn", "robust": True}, "can't honour 'robust'"),
        ({"models": {"y1": bi.Model("student_t", estimator="mm")}}, "Choose from 'ml'"),
    ],
)
def test_contradictions_are_refused_before_anything_compiles(options, words):
    before = compiling._compiled.cache_info().misses
    with pytest.raises(bi.InputError, match=words):
        bi.impute(normal_table(), **options)
    assert compiling._compiled.cache_info().misses == before


def test_a_spec_file_gives_the_same_options(tmp_path):
    (path := tmp_path / "spec.toml").write_text(
        'by = "region"\n[method]\nname = "irmi"\nnoise = 0\n[derived]\nbmi = "w / h^2"\n'
        '[panel]\nunit = "id"\n[models]\nw = "gaussian"\n'
        '[models."Solar.R"]\nbounds = [0, inf]\nwhere = "a == 1"\n'
    )
    assert bi.read_spec(path) == {
        "by": "region",
        "method": bi.IRMI(noise=0),
        "derived": {"bmi": "w / h^2"},
        "panel": bi.Panel("id"),
        "models": {
            "w": bi.Model("gaussian"),
            "Solar.R": bi.Model(bounds=[0, np.inf], where="a == 1"),
        },
    }
    for text, words in {
        "[models.y]\nbonds = 1": "mean 'bounds'",
        "[models.a.b]\ndelta = 1": "quotes",
        "m =": "not TOML",
    }.items():
        path.write_text(text)
        with pytest.raises(bi.InputError, match=words):
            bi.read_spec(path)
