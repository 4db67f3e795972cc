"""Tables that several test files impute. Equal sizes and types share one compiled program."""

from pathlib import Path

import numpy as np
import pandas as pd

from bayesimp.spec.specification import read_specification
from bayesimp.structure.log import Log
from bayesimp.structure.preparing import prepare
from bayesimp.table.table import as_table

REFERENCE = Path(__file__).parent / "reference"


def airquality():
    return pd.read_csv(Path(__file__).parents[1] / "examples" / "data" / "airquality.csv")


def with_holes(table, rng, rate=0.15, complete=("x",)):
    holes = pd.DataFrame(rng.random(table.shape) < rate, table.index, table.columns)
    holes[list(complete)] = False
    return table.mask(holes)


def normal_table(seed=0, rows=200, columns=3):
    """Correlated normal columns, of which the first, `x`, is complete."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(rows, 1)) + rng.normal(size=(rows, columns))
    names = ["x", *(f"y{j}" for j in range(1, columns))]
    return with_holes(pd.DataFrame(values, columns=names), rng)


def slowly_mixing(seed=0, rows=250, correlation=0.99, share=0.45):
    """Two columns that nearly repeat each other, each missing in different rows."""
    first, noise = np.random.default_rng(seed).normal(size=(2, rows))
    second = correlation * first + np.sqrt(1 - correlation**2) * noise
    count = int(share * rows)
    first[:count] = second[count : 2 * count] = np.nan
    return pd.DataFrame({"first": first, "second": second})


def questionnaire(seed=0, rows=1000):
    """One column of each kind that the defaults have to tell apart."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=rows)

    def latent():
        return 0.5 * x + rng.normal(size=rows)

    def steps(labels):
        cuts = np.linspace(-1.5, 1.5, len(labels) - 1)
        return np.array(labels)[np.digitize(x + rng.logistic(size=rows), cuts)]

    pull = np.outer(x, [0, 1, -1]) + rng.gumbel(size=(rows, 3))
    regions, grades = ["north", "south", "west", "unused"], ["low", "fair", "unused", "high"]
    columns = {
        "x": x,
        "normal": latent(),
        "skewed": np.exp(latent()),
        "two_humps": 0.5 * latent() + rng.choice([-3, 3], rows),
        "near_zero": np.abs(latent()),
        "debt": -np.exp(latent()),
        "share": 1 / (1 + np.exp(-2 * latent())),
        "age": np.round(50 + 9 * latent()),
        "visits": rng.poisson(np.exp(1 + 0.4 * x) * rng.gamma(2, 1 / 2, rows)),
        "income": np.where(latent() > -0.3, np.exp(7 + 0.8 * latent()), 0.0),
        "rating": steps([1, 2, 4, 5]),
        "stars": steps([0.5, 1.0, 1.5, 2.5, 3.0]),
        "grade": pd.Categorical(steps(["low", "fair", "high"]), grades, ordered=True),
        "region": pd.Categorical.from_codes(pull.argmax(axis=1), regions),
        "smoker": pd.array(latent() > 0.5, "boolean"),
        "joined": pd.Timestamp("2020-01-01") + pd.to_timedelta(np.round(200 * latent()), "D"),
    }
    return with_holes(pd.DataFrame(columns), rng)


def imputed(imputations, table, column):
    """The (m, missing cells) values that were put in one column."""
    missing = table[column].isna().to_numpy()
    return np.stack([completed[column].to_numpy()[missing] for completed in imputations])


def prepared(frame, log=None, **options):
    """What a method would be given, which takes no compiling."""
    table = as_table(frame)
    return prepare(table, read_specification(table, **options), False, log or Log(table.labels))


def logged(frame, **options):
    prepared(frame, log := Log(list(frame)), **options)
    return log
