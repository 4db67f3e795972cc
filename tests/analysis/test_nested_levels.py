from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesimp as bi

REFERENCE = Path(__file__).parents[1] / "reference"
LMER = pd.read_csv(REFERENCE / "nested_lmer.csv")


@pytest.fixture(scope="module")
def imp():
    """The five sectors are numbered anew in each group."""
    table = pd.read_csv(REFERENCE / "fixed_effects_data.csv")
    table = table.assign(group=table.firm // 5, half=table.year // 5)
    table["y"] += 4 * np.sin(3 * table.group) + 1.5 * np.cos(2 * table.firm)
    table["y"] += 2 * np.cos(table.firm**2 + 2 * table.half)
    return bi.impute(table, m=2, seed=1)


@pytest.mark.parametrize("formula", LMER.formula.unique())
def test_estimates_errors_and_degrees_of_freedom_are_lmer_s(imp, formula):
    right, fit = LMER[LMER.formula == formula], imp.fit(formula)
    got = fit.summary()
    assert list(got.index[3:5]) == ["group Var", "group/sector Var"]
    assert got.estimate.tolist() == pytest.approx(right.estimate.tolist(), rel=1e-3)
    assert got.std_error[:3].tolist() == pytest.approx(right.error[:3].tolist(), rel=1e-3)
    # lmerTest takes the observed information of the variances, and we the expected. It also takes a
    # variance of 0 as known, which gives it more degrees of freedom; none is 0 here.
    assert fit._term_df[:3].tolist() == pytest.approx(right.df[:3].tolist(), rel=0.05)


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("y ~ x + (1 | firm/group)", None, "from the outermost inwards"),
        ("y ~ x + (x | group/firm)", None, "only intercepts"),
        ("I(y > 0) ~ x + (1 | group/firm)", "logistic", "only intercepts"),
    ],
)
def test_a_wrong_use_is_refused(imp, formula, family, message):
    with pytest.raises(bi.InputError, match=message):
        imp.fit(formula, family)


def test_analysis_says_to_give_the_levels_as_a_panel(imp):
    with pytest.raises(bi.InputError, match=r"Panel\(\['group', 'firm'\]\)"):
        bi.impute(imp[0], analysis="y ~ x + (1 | group/firm)")
