"""Each kind of linearmodels result against its own summary."""

import linearmodels as lm
import pytest
from linearmodels.iv import AbsorbingLS

from bayesimp.analysis.foreign.linearmodels import TESTED
from tests.analysis.foreign.samples import (
    ROWS,
    SCHOOLS,
    assert_as_printed,
    pooled_silently,
    quietly,
    table,
)

T = table()
PANEL, PUPILS = T.set_index(["school", "pupil"]), ROWS // SCHOOLS
BY_SCHOOL = {"cov_type": "clustered", "clusters": T.school}
BY_ENTITY = {"cov_type": "clustered", "cluster_entity": True}
WITHIN, INSTRUMENTED = "y ~ x + EntityEffects", "y ~ 1 + w + [x ~ z]"
SYSTEM = {"a": "y ~ 1 + x", "b": "share ~ 1 + w"}


def fitted(kind, formula, data, **options):
    return lambda: getattr(lm, kind).from_formula(formula, data).fit(**options)


KINDS = {
    "PanelOLS": (fitted("PanelOLS", WITHIN, PANEL), ROWS - SCHOOLS - 1),
    "PanelOLS clustered": (fitted("PanelOLS", WITHIN, PANEL, **BY_ENTITY), SCHOOLS - 1),
    "PanelOLS two-way": (
        fitted("PanelOLS", WITHIN, PANEL, cluster_time=True, **BY_ENTITY),
        PUPILS - 1,
    ),
    "PanelOLS kernel": (fitted("PanelOLS", WITHIN, PANEL, cov_type="kernel"), PUPILS - 1),
    "PooledOLS": (fitted("PooledOLS", "y ~ 1 + x", PANEL, cov_type="robust"), ROWS - 2),
    "RandomEffects": (fitted("RandomEffects", "y ~ 1 + x + treated", PANEL), SCHOOLS - 2),
    "BetweenOLS": (fitted("BetweenOLS", "y ~ 1 + x", PANEL), SCHOOLS - 2),
    "FirstDifferenceOLS": (fitted("FirstDifferenceOLS", "y ~ x", PANEL, **BY_ENTITY), SCHOOLS - 1),
    "FamaMacBeth": (fitted("FamaMacBeth", "y ~ 1 + x", PANEL), PUPILS - 1),
    "IV2SLS": (fitted("IV2SLS", INSTRUMENTED, T), ROWS - 3),
    "IV2SLS clustered": (fitted("IV2SLS", INSTRUMENTED, T, **BY_SCHOOL), SCHOOLS - 1),
    "IVLIML": (fitted("IVLIML", INSTRUMENTED, T), ROWS - 3),
    "IVGMM": (fitted("IVGMM", INSTRUMENTED, T, **BY_SCHOOL), SCHOOLS - 1),
    "AbsorbingLS": (
        lambda: AbsorbingLS(T.y, T[["x"]], absorb=T[["room"]].astype("category")).fit(**BY_SCHOOL),
        SCHOOLS - 1,
    ),
    "SUR": (fitted("SUR", SYSTEM, T), 2 * ROWS - 4),
    "SUR clustered": (fitted("SUR", SYSTEM, T, **BY_SCHOOL), SCHOOLS - 1),
    "IV3SLS": (fitted("IV3SLS", SYSTEM | {"a": INSTRUMENTED}, T), 2 * ROWS - 5),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_result_is_read_as_its_summary_prints_it(kind):
    fit = quietly(KINDS[kind][0])
    pooled = pooled_silently([fit, fit])
    assert_as_printed(pooled, fit.summary, [term.split("_")[-1] for term in pooled.terms])
    assert pooled.df_complete == KINDS[kind][1]


def test_every_kind_that_passes_in_silence_is_tested():
    assert {kind.split()[0] for kind in KINDS} == TESTED


def test_random_effects_leave_a_term_that_varies_within_entities_its_rows():
    df = pooled_silently([KINDS["RandomEffects"][0]()] * 2).summary()["df"]
    assert df["treated"] < SCHOOLS - 2 and df["x"] > ROWS - 6
