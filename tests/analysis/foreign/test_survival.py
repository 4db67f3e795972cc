"""statsmodels' Cox model and lifelines' fitters, against their own summaries."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import bayesimp as bi
from bayesimp.analysis.foreign.survival import TESTED
from tests.analysis.foreign.samples import (
    SCHOOLS,
    assert_as_printed,
    pooled_silently,
    quietly,
    table,
)

# The first time is an event's, since statsmodels' sandwich fails otherwise.
T = table().assign(died=lambda t: t.died | (t.time == t.time.min()))
TIMES, EVENTS = T[["time", "died", "x"]], T.died.sum()
VISITS = T[["x"]].assign(low=np.floor(2 * T.time) / 2 + 0.01)
VISITS["high"] = np.where(VISITS.low > 2, np.inf, VISITS.low + 0.5)
SEEN = np.isfinite(VISITS.high).sum()


@pytest.fixture
def lifelines():
    return pytest.importorskip("lifelines")


@pytest.mark.parametrize(("groups", "df"), [(None, EVENTS - 2), (T.school, SCHOOLS - 1)])
def test_phreg_has_its_names_and_the_df_of_its_events_or_groups(groups, df):
    fit = smf.phreg("time ~ x + w", T, status=T.died).fit(groups=groups)
    pooled = pooled_silently([fit, fit])
    assert_as_printed(pooled, fit.summary())
    assert (pooled.terms, pooled.df_complete) == (("x", "w"), df)


def test_phreg_fits_of_different_formulas_are_refused():
    with pytest.raises(bi.InputError, match="differ in the terms 'w', 'x'"):
        bi.pool(smf.phreg(f"time ~ {term}", T, status=T.died).fit() for term in "xw")


def test_phreg_without_errors_is_explained():
    fit = smf.phreg("time ~ x", T, status=T.died * (T.time > 0.1)).fit(groups=T.school)
    with pytest.raises(bi.InputError, match="censored before the first"):
        bi.pool([fit, fit])


def right(data=TIMES, **options):
    return lambda fitter: fitter.fit(data, "time", "died", **options)


def interval(fitter):
    return fitter.fit_interval_censoring(VISITS, "low", "high")


def alone(fitter):
    return fitter.fit(T.time, T.died)


SPLINE = {"baseline_estimation_method": "spline", "n_baseline_knots": 2}
# The fitter, its options, how it is fitted, and the complete-data degrees of freedom.
KINDS = [
    ("CoxPHFitter", {}, right(), EVENTS - 1),
    ("CoxPHFitter", {}, right(TIMES.assign(s=T.room), strata="s"), EVENTS - 1),
    ("CoxPHFitter", {}, right(TIMES.assign(g=T.school), cluster_col="g"), SCHOOLS - 1),
    ("CoxPHFitter", {}, right(TIMES.assign(n=3), weights_col="n"), 3 * EVENTS - 1),
    ("CoxPHFitter", {}, right(TIMES.assign(n=3), weights_col="n", robust=True), EVENTS - 1),
    ("CoxPHFitter", SPLINE, interval, SEEN - 4),
    (
        "CoxTimeVaryingFitter",
        {},
        lambda fitter: fitter.fit(TIMES.assign(start=0), "died", stop_col="time"),
        EVENTS - 1,
    ),
    ("PiecewiseExponentialRegressionFitter", {"breakpoints": [1]}, right(), EVENTS - 4),
    ("WeibullAFTFitter", {}, right(ancillary=True), EVENTS - 4),
    ("WeibullAFTFitter", {}, interval, SEEN - 3),
    ("LogNormalAFTFitter", {}, lambda f: f.fit_left_censoring(TIMES, "time", "died"), EVENTS - 3),
    ("LogLogisticAFTFitter", {}, interval, SEEN - 3),
    ("ExponentialFitter", {}, alone, EVENTS - 1),
    ("WeibullFitter", {}, lambda f: f.fit_interval_censoring(VISITS.low, VISITS.high), SEEN - 2),
    ("LogNormalFitter", {}, alone, EVENTS - 2),
    ("LogLogisticFitter", {}, alone, EVENTS - 2),
]


@pytest.mark.parametrize(("kind", "options", "fitting", "df"), KINDS)
def test_a_fitter_is_read_as_its_summary_has_it(lifelines, kind, options, fitting, df):
    fit = quietly(fitting, getattr(lifelines, kind)(**options))
    twin = object.__new__(type(fit))
    vars(twin).update(vars(fit))
    pooled = pooled_silently([fit, twin])
    assert (list(pooled.terms), pooled.df_complete) == (list(fit.summary.index), df)
    ours = pooled.summary()[["estimate", "std_error"]]
    np.testing.assert_allclose(ours, fit.summary[["coef", "se(coef)"]])


def test_every_kind_that_passes_in_silence_is_tested():
    assert {kind for kind, *_ in KINDS} == TESTED


def test_one_fitter_refitted_warns_unless_it_is_read_after_each_fit(lifelines):
    fitter, tables = lifelines.CoxPHFitter(), [table(seed)[list(TIMES)] for seed in (0, 1)]
    assert pooled_silently(fitter.fit(t, "time", "died") for t in tables).between["x"] > 0
    with pytest.warns(bi.ImputationWarning, match="only its last fit"):
        bi.pool([fitter.fit(t, "time", "died") for t in tables])


def test_a_curve_without_coefficients_is_refused(lifelines):
    with pytest.raises(bi.InputError, match="pool_estimates"):
        bi.pool([alone(lifelines.KaplanMeierFitter())] * 2)
