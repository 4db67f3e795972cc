"""Tables for the tests of reuse. Run as a module, it saves a fixture in the present format."""

from pathlib import Path

import numpy as np
import pandas as pd

import bayesimp as bi
from tests.tables import with_holes

SAVED = Path(__file__).parents[1] / "data" / "saved"
SURVEY_OPTIONS = {
    "models": {
        "cigarettes": bi.Model("poisson", where="smoker", fill=0),
        "years": bi.Model("gaussian", "age + I(age**2)", bounds=(0, "age - 16")),
    },
    "derived": {"share": "years / age"},
    "ignore": ["note"],
}


def normal_rows(seed, rows):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(rows, 1)) + 0.6 * rng.normal(size=(rows, 3))
    return pd.DataFrame(values * [1, 10, 3] + [0, 50, -5], columns=["x", "y1", "y2"])


def survey(seed, rows):
    rng = np.random.default_rng(seed)
    age, smoker = rng.integers(20, 70, rows), rng.random(rows) < 0.5
    rent, food = rng.normal(500, 50, (2, rows)).round()
    columns = {
        "age": age,
        "years": (age - 16) * rng.uniform(0.2, 1, rows),
        "smoker": pd.array(smoker, "boolean"),
        "cigarettes": pd.array(smoker * (1 + rng.poisson(8, rows)), "Int64"),
        "region": pd.Categorical(rng.choice(["north", "south", "west"], rows)),
        "joined": pd.Timestamp("2020-01-01")
        + pd.to_timedelta(40 * age + rng.integers(99, size=rows), "D"),
        "rent": rent,
        "food": food,
        "spent": rent + food,
        "note": [f"visit {row}" for row in range(rows)],
    }
    table = pd.DataFrame(columns, pd.Index(np.arange(rows) * 2 + 1000 * seed, name="person"))
    return with_holes(table, rng, 0.12, complete=("age", "note"))


def curved(seed, rows):
    """A curve, an interaction, near copies and skewed errors. In full, and with holes."""
    rng = np.random.default_rng(seed)
    x, treated = rng.uniform(-2, 2, rows), rng.integers(2, size=rows)
    y = np.sin(2 * x) + x * treated + 0.3 * (rng.exponential(size=rows) - 1)
    weight = x + rng.normal(size=rows)
    reported = weight + 0.05 * rng.normal(size=rows)
    truth = pd.DataFrame(
        {"x": x, "treated": treated, "y": y, "weight": weight, "reported": reported}
    )
    table = with_holes(truth, rng, 0.1, complete=("x", "treated"))
    table.loc[rng.random(rows) < 0.2, ["weight", "reported"]] = np.nan
    return truth, table


def modified(seed, rows):
    """An interaction, and a dose that is missing where it is below 0.5."""
    rng = np.random.default_rng(seed)
    x, dose = rng.normal(size=rows), rng.lognormal(size=rows)
    table = pd.DataFrame({"x": x, "dose": dose, "y": x * np.log(dose) + rng.normal(size=rows)})
    return table.assign(x=table.x.mask(rng.random(rows) < 0.2), dose=table.dose.mask(dose < 0.5))


def related(seed, rows=300):
    """A drawn difference, a signed product, a censoring flag, and a level that is never seen."""
    rng = np.random.default_rng(seed)
    (a, b), town, dose = (
        rng.normal(size=(2, rows)),
        rng.integers(6, size=rows),
        rng.lognormal(size=rows),
    )
    came = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(900, size=rows), "D")
    columns = {"a": a, "b": b, "ab": a * b, "came": came, "dose": dose, "low": dose < 0.5}
    columns |= {"left": came + pd.to_timedelta(rng.integers(3, size=rows), "D")}
    columns |= {"town": [f"t{n}" for n in town], "region": [f"r{n % 2}" for n in town]}
    table = with_holes(pd.DataFrame(columns), rng, 0.1, complete=("dose", "low"))
    return table.assign(dose=table.dose.mask(dose < 0.5), region=table.region.mask(town == 0))


def firms(seed, units=40, years=6):
    """Firms differ by far more than a firm's years do."""
    rng = np.random.default_rng(seed)
    firm, x = np.repeat(np.arange(units), years), rng.normal(size=units * years)
    y = 5 * rng.normal(size=units)[firm] + x + 0.5 * rng.normal(size=len(x))
    year = 2000 + np.tile(np.arange(years), units)
    return pd.DataFrame({"firm": [f"f{n}" for n in firm], "year": year, "x": x, "y": y})


def pupils(seed, terms=range(8)):
    """Pupils in schools, with a score that wanders, an exam once passed, and a school's budget."""
    rng = np.random.default_rng(seed)
    pupil, term = np.divmod(np.arange(48 * 9), 9)
    steps = rng.normal(size=(48, 9)) * rng.lognormal(0, 0.7, (48, 1)) + rng.normal(size=9)
    table = pd.DataFrame({"school": pupil // 4, "pupil": pupil % 4, "term": term})
    table = table.assign(
        score=steps.cumsum(axis=1).ravel(),
        passed=1.0 * (term >= rng.integers(1, 12, 48)[pupil]),
        budget=rng.normal(size=12)[table.school],
    )
    table = with_holes(table, rng, 0.15, complete=("school", "pupil", "term", "budget"))
    return table.assign(budget=table.budget.mask(table.school < 2))[table.term.isin(terms)]


def assert_same(first, second):
    assert len(first) == len(second)
    for one, other in zip(first, second, strict=True):
        pd.testing.assert_frame_equal(one, other, check_exact=True)


def save_fixtures():
    from bayesimp.saving.archive import VERSION

    panel = firms(0, 24, 5).assign(sector=lambda t: np.where(t.index < 60, "a", "b"))
    panel = with_holes(panel, np.random.default_rng(0), complete=("firm", "year", "x", "sector"))
    options = {"by": "sector", "panel": bi.Panel("firm", "year", lags=1)}
    runs = {
        "survey": bi.impute(survey(0, 200), m=3, sweeps=10, seed=5, **SURVEY_OPTIONS),
        "panel": bi.impute(panel, m=2, sweeps=10, seed=6, **options),
        "curved": bi.impute(curved(0, 200)[1], m=2, sweeps=10, seed=7),
    }
    runs["nested"] = bi.impute(
        pupils(0), m=2, sweeps=10, seed=9, panel=bi.Panel(["school", "pupil"], "term")
    )
    limit = {"dose": bi.Model(interval=(None, 0.5))}
    runs["modified"] = bi.impute(
        modified(0, 200), m=2, sweeps=10, seed=8, analysis="y ~ x * log(dose)", models=limit
    )
    runs["related"] = bi.impute(related(0), m=2, sweeps=10, seed=10, models=limit)
    SAVED.mkdir(exist_ok=True)
    for name, run in runs.items():
        if not (path := SAVED / f"{name}-{VERSION}.bayesimp").exists():
            run.save(path)
            run.long().to_csv(path.with_suffix(".csv"), index=False)


if __name__ == "__main__":
    save_fixtures()
