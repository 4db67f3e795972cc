"""Further samples with a known truth, for the column types that `scenarios` leaves out."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.scenarios import Estimator, Sample, mean_of

Population = Callable[[np.random.Generator, int], pd.DataFrame]
Scenario = Callable[[np.random.Generator], Sample]


def slope_of(response: str, *predictors: str) -> Estimator:
    """The first predictor's least-squares coefficient."""

    def estimate(table: pd.DataFrame) -> tuple[float, float]:
        x = np.column_stack([table[list(predictors)].to_numpy(float), np.ones(len(table))])
        inverse = np.linalg.inv(x.T @ x)
        coef = inverse @ x.T @ table[response].to_numpy(float)
        squares = ((table[response] - x @ coef) ** 2).sum()
        return coef[0], inverse[0, 0] * squares / (len(x) - x.shape[1])

    return estimate


def scenario(population: Population, estimate: Estimator, rows: int = 500) -> Scenario:
    """Every column but `x` loses about a third of its cells, more of them where `x` is large."""

    @cache
    def truth() -> float:
        return estimate(population(np.random.default_rng(0), 4_000_000))[0]

    def draw(rng: np.random.Generator) -> Sample:
        full = population(rng, rows)
        chance = expit(full["x"].to_numpy() - 0.8)
        missing = {column: rng.random(rows) < chance for column in full.columns.drop("x")}
        return Sample(full, missing, estimate, truth(), rows - 1)

    return draw


def given_x(response: Callable[[np.random.Generator, np.ndarray], np.ndarray]) -> Population:
    def population(rng: np.random.Generator, rows: int) -> pd.DataFrame:
        x = rng.normal(size=rows)
        return pd.DataFrame({"x": x, "y": response(rng, x)})

    return population


def _noise(rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
    return rng.normal(size=len(x))


def _chance(rng: np.random.Generator, log_odds: np.ndarray) -> np.ndarray:
    return rng.random(len(log_odds)) < expit(log_odds)


poisson = given_x(lambda rng, x: rng.poisson(np.exp(0.5 + 0.5 * x)))
overdispersed = given_x(lambda rng, x: rng.negative_binomial(1.5, expit(-0.7 - 0.5 * x)))
zero_inflated = given_x(lambda rng, x: rng.poisson(np.exp(1.5 + 0.3 * x)) * _chance(rng, 0.5 + x))
rating = given_x(lambda rng, x: 1 + np.digitize(0.7 * (x + _noise(rng, x)), [-1.5, -0.8, 0, 0.9]))
amount = given_x(lambda rng, x: np.exp(7 + 0.4 * x + 0.6 * _noise(rng, x)) * _chance(rng, x))
binary = given_x(lambda rng, x: _chance(rng, x - 1).astype(float))
heavy_tails = given_x(lambda rng, x: x + rng.standard_t(3, len(x)))
skewed_errors = given_x(lambda rng, x: x + rng.exponential(size=len(x)) - 1)
ceiling = given_x(lambda rng, x: np.minimum(100, np.round(80 + 10 * x + 12 * _noise(rng, x))))


def several(rng: np.random.Generator, rows: int) -> pd.DataFrame:
    """Five incomplete columns of four types, with `y` linear in the rest."""
    x = rng.normal(size=rows)
    a = 0.5 * x + _noise(rng, x)
    flag = _chance(rng, a).astype(float)
    count = rng.poisson(np.exp(0.5 + 0.3 * x))
    score = 1 + np.digitize(0.5 * a + _noise(rng, x), [-1.2, -0.4, 0.4, 1.2])
    y = 0.5 * a + 0.5 * flag + 0.2 * count + 0.2 * score + 0.3 * x + _noise(rng, x)
    return pd.DataFrame({"x": x, "a": a, "flag": flag, "count": count, "score": score, "y": y})


def skewed_predictor(rng: np.random.Generator, rows: int) -> pd.DataFrame:
    """`y` is linear in a log-normal column, not in its logarithm."""
    x = rng.normal(size=rows)
    a = np.exp(0.3 * x + 0.6 * _noise(rng, x))
    return pd.DataFrame({"x": x, "a": a, "y": 0.6 * a + 0.3 * x + _noise(rng, x)})


def logged_predictor(rng: np.random.Generator, rows: int) -> pd.DataFrame:
    """`y` is linear in a log-normal column's logarithm."""
    x = rng.normal(size=rows)
    logged = 0.3 * x + 0.6 * _noise(rng, x)
    return pd.DataFrame({"x": x, "a": np.exp(logged), "y": 0.8 * logged + 0.3 * x + _noise(rng, x)})


def _slope_on_log(table: pd.DataFrame) -> tuple[float, float]:
    return slope_of("y", "a", "x")(table.assign(a=np.log(table["a"])))


_mean = mean_of(lambda table: table["y"])
_zeros = mean_of(lambda table: table["y"] == 0)
_all = ("a", "flag", "count", "score", "x")

MORE = {
    "poisson_mean": scenario(poisson, _mean),
    "overdispersed_zeros": scenario(overdispersed, _zeros),
    "zero_inflated_mean": scenario(zero_inflated, _mean),
    "rating_top": scenario(rating, mean_of(lambda table: table["y"] == 5)),
    "amount_mean": scenario(amount, _mean),
    "amount_zeros": scenario(amount, _zeros),
    "binary_share": scenario(binary, _mean),
    "heavy_tails_centre": scenario(heavy_tails, mean_of(lambda table: table["y"].abs() < 1)),
    "skewed_errors_mean": scenario(skewed_errors, _mean),
    "ceiling_mean": scenario(ceiling, _mean),
    "several_slope": scenario(several, slope_of("y", *_all)),
    "several_flag": scenario(several, slope_of("y", *_all[1:], "a")),
    "skewed_predictor_slope": scenario(skewed_predictor, slope_of("y", "a", "x")),
    "logged_predictor_slope": scenario(logged_predictor, _slope_on_log),
}


def contaminated(clean: Scenario, share: float, x: float, y: float, spread: float) -> Scenario:
    """Observed outliers around (x, y) join the sample. The estimate is of the clean rows."""

    def draw(rng: np.random.Generator) -> Sample:
        sample = clean(rng)
        rows, extra = len(sample.full), round(share * len(sample.full))
        bad = pd.DataFrame({"x": rng.normal(x, 0.5, extra), "y": rng.normal(y, spread, extra)})
        full = pd.concat([sample.full, bad.astype(sample.full.dtypes)], ignore_index=True)
        missing = {c: np.r_[gone, np.zeros(extra, bool)] for c, gone in sample.missing.items()}

        def estimate(table: pd.DataFrame) -> tuple[float, float]:
            return sample.estimate(table.iloc[:rows])

        return Sample(full, missing, estimate, sample.truth, sample.df_complete)

    return draw


_linear = scenario(given_x(lambda rng, x: x + 0.7 * _noise(rng, x)), _mean, rows=200)

DIRTY = {
    "vertical_outliers": contaminated(_linear, 0.15, 0, 10, 2),
    "bad_leverage": contaminated(_linear, 0.15, 8, -4, 0.5),
    "binary_leverage": contaminated(scenario(binary, _mean, rows=200), 0.1, 8, 0, 0),
    "wild_counts": contaminated(scenario(poisson, _mean, rows=200), 0.05, 0, 200, 30),
}
