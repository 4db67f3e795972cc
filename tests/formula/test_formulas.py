"""Formulas mean what they mean in statsmodels and R, and never run as code."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import bayesimp as bi
from tests.tables import REFERENCE, airquality


def _table(rows=120):
    rng = np.random.default_rng(0)
    columns = {name: rng.normal(size=rows) for name in ("y", "x", "z", "odd name", "a.b")}
    return pd.DataFrame(columns).assign(
        w=rng.gamma(2, size=rows),
        k=rng.choice([10, 2, 1], rows),
        g=rng.choice(["b", "c", "a"], rows),
        h=rng.choice(["u & v", "x^y"], rows),
        flag=rng.random(rows) < 0.4,
        dose=pd.Categorical(rng.choice(["low", "mid", "high"], rows), ["low", "mid", "high"], True),
    )


TABLE = _table()


@pytest.fixture(scope="module")
def imp():
    """Nothing is missing, so a pooled fit is the plain one."""
    return bi.impute(TABLE, m=2)


@pytest.mark.parametrize(
    "terms",
    [
        *["1", "x + z", "x - 1", "0 + g", "x * z", "x * g", "g * h", "g * h * x", "x:g", "g / x"],
        *["g + g:h", "0 + g:h", "0 + g + h", "(x + z + g) ** 2", "x * z - z", "flag * x", "dose"],
        *["C(k)", "C(g, Treatment('c'))", "C(k, Treatment(reference=10))", "center(w)"],
        *["np.log(w) + I(x ** 2)", "I(x / w - 2 * z)", "np.maximum(x, 0)", "Q('odd name')"],
    ],
)
def test_names_estimates_and_errors_equal_those_of_statsmodels(imp, terms):
    found, expected = imp.fit(f"y ~ {terms}").summary(), smf.ols(f"y ~ {terms}", TABLE).fit()
    assert set(found.index) == set(expected.params.index)
    np.testing.assert_allclose(found["estimate"], expected.params[found.index], rtol=1e-8)
    np.testing.assert_allclose(found["std_error"], expected.bse[found.index], rtol=1e-8)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        *[(terms, terms) for terms in ("g:h", "g:h:x", "g:h + h:flag", "x + g:h:flag")],
        ("bs(x, df=6)", "bs(x, df=6)"),
        ("ns(x, df=4)", "cr(x, df=4, constraints='center')"),
        ("poly(x, 3)", "x + I(x**2) + I(x**3)"),
    ],
)
def test_other_codings_span_the_same_space(imp, ours, theirs):
    # Another term's estimate and error depend on the rest only through their span.
    found = imp.fit(f"y ~ z + {ours}").summary().loc["z"]
    expected = smf.ols(f"y ~ z + {theirs}", TABLE).fit()
    assert found["estimate"] == pytest.approx(expected.params["z"])
    assert found["std_error"] == pytest.approx(expected.bse["z"])


@pytest.mark.parametrize(
    ("formula", "expected"), list(pd.read_csv(REFERENCE / "formulas_lm.csv").groupby("formula"))
)
def test_estimates_equal_those_of_r(formula, expected):
    found = bi.impute(airquality().dropna(), m=2).fit(formula).summary()
    np.testing.assert_allclose(found[["estimate", "std_error"]], expected.iloc[:, 1:], rtol=1e-8)


@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("`odd name`", TABLE["odd name"]),
        ("I(a.b * `odd name`)", TABLE["a.b"] * TABLE["odd name"]),
        ("I(-x^2)", -(TABLE.x**2)),
        ("I(-1 < x <= 1)", TABLE.x.between(-1, 1)),
        ("I(x > 1 & z > 0)", (TABLE.x > 1) & (TABLE.z > 0)),
        ("I(k == 1 | k == 2 & x > 0)", (TABLE.k == 1) | ((TABLE.k == 2) & (TABLE.x > 0))),
        ("I((x > 0) & ~flag)", (TABLE.x > 0) & ~TABLE.flag),
        ("I(h == 'u & v')", TABLE.h == "u & v"),
        ("I(h != 'x^y')", TABLE.h != "x^y"),
        ("I(g in ['a', 'c'])", TABLE.g != "b"),
        ("I('low' < dose)", TABLE.dose != "low"),
        ("I(x > 0 & log(x) < 0)", TABLE.x.between(0, 1)),
        ("I(x < 0 | log(x) > 0)", ~TABLE.x.between(0, 1)),
        ("where(x > 0, sqrt(x), 0)", TABLE.x.clip(lower=0) ** 0.5),
        ("where(flag, x, 2)", TABLE.x.where(TABLE.flag, 2)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_expressions_equal_the_same_arithmetic_in_pandas(imp, term, values):
    slope, intercept = np.polyfit(values.astype(float), TABLE["y"], 1)
    assert list(imp.fit(f"y ~ {term}").summary()["estimate"]) == pytest.approx([intercept, slope])


@pytest.mark.parametrize(
    "template",
    [
        *["y ~ CODE", "CODE ~ x", "y ~ I(CODE)", "y ~ {CODE}", "y ~ x:log(CODE)", "y ~ Q(CODE)"],
        *["y ~ C(g, CODE)", "y ~ C(g, Treatment(CODE))", "y ~ poly(x, CODE)", "y ~ `CODE`"],
        *["y ~ I(g == CODE)", "y ~ I([CODE for _ in x])", "y ~ I((lambda: CODE)())"],
        *['y ~ eval("CODE")', 'y ~ I(f"{CODE}")', "y ~ I(x if CODE else z)"],
    ],
)
def test_no_text_runs_as_code(imp, template, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for code in ("open('ran', 'w')", "__import__('os').mkdir('ran')", "np.save('ran', 1)"):
        with pytest.raises(bi.InputError):
            imp.fit(template.replace("CODE", code))
    assert not list(tmp_path.iterdir())


def test_a_column_named_like_code_is_only_a_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = "open('ran', 'w')"
    imp = bi.impute(TABLE[["y", "x"]].rename(columns={"x": name}), m=2)
    assert imp.fit("y ~ .").terms == imp.fit(f"y ~ `{name}`").terms == ("Intercept", name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ flags", "Did you mean 'flag'"),
        ("x + z", "no response"),
        ("y + z ~ x", "one response"),
        ("g ~ x", "two levels"),
        ("y ~ (x", "Can't read"),
        ("y ~ x | g | z", "not supported"),
        ("x | g", "no response"),
        ("y ~ 0", "no terms"),
        ("y ~ log(x)", r"log\(x\) is not finite"),
        ("y ~ I(log(x) > 0)", "not finite"),
        ("y ~ log(g)", "'g' is not numeric"),
        ("y ~ I(g > 'a')", "unordered"),
        ("y ~ I(g == 'd')", "Unknown level"),
        ("y ~ I(dose is 'low')", "not allowed"),
        ("y ~ x + I(2 * x)", "follows from"),
        ("y ~ poly(k, 3)", "distinct values"),
        ("y ~ bs(x, knots=3)", "df=k"),
        ("y ~ C(x)", "usable rows"),
        ("y ~ I(x + 9**9**9**9)", "not finite"),
        ("y ~ " + "*".join(f"I(x + {i})" for i in range(30)), "too many terms"),
        ("y ~ I(" + "-" * 5000 + "x)", "Can't"),
        ("", "no response"),
        (None, "Give a formula"),
        (3, "a formula is text"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_formula_gets_a_clear_error(imp, formula, message):
    with pytest.raises(bi.InputError, match=message):
        imp.fit(formula)
