"""Simulated samples whose analysis model is not additive and linear, with a predictor missing.

`Study.options` are the keywords that tell `bi.impute` about the analysis. interval_coverage scores
them.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy import special, stats

import bayesimp as bi
from benchmarks.more_scenarios import MORE
from benchmarks.scenarios import Sample


@dataclass(frozen=True)
class Study(Sample):
    options: dict = field(default_factory=dict)


def term(fit, name: str):
    def estimate(table: pd.DataFrame) -> tuple[float, float]:
        result = fit(table)
        place = list(result.model.exog_names).index(name)
        return np.asarray(result.params)[place], np.asarray(result.bse)[place] ** 2

    return estimate


def gone_with(rng: np.random.Generator, driver: np.ndarray) -> np.ndarray:
    """About 30% of the rows, more often where the driver is large."""
    return rng.random(len(driver)) < special.expit((driver - driver.mean()) / driver.std() - 1)


def quadratic(rng: np.random.Generator) -> Study:
    """A U-shaped relation, after Bartlett et al. (2015)."""
    x = rng.normal(2, 1, 1000)
    y = 4 - 4 * x + x**2 + rng.normal(0, np.sqrt(2), 1000)
    formula = "y ~ x + I(x**2)"
    estimate = term(lambda t: smf.ols(formula, t).fit(), "I(x ** 2)")
    full = pd.DataFrame({"x": x, "y": y})
    return Study(full, {"x": gone_with(rng, y)}, estimate, 1.0, 997, {"analysis": formula})


def interaction(rng: np.random.Generator) -> Study:
    """Two incomplete predictors and their product."""
    a, b = rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], 800).T
    y = 0.5 * a + 0.5 * b + 0.5 * a * b + rng.normal(size=800)
    estimate = term(lambda t: smf.ols("y ~ a * b", t).fit(), "a:b")
    missing = {"a": gone_with(rng, y), "b": gone_with(rng, -y)}
    return Study(
        pd.DataFrame({"a": a, "b": b, "y": y}),
        missing,
        estimate,
        0.5,
        796,
        {"analysis": "y ~ a * b"},
    )


def effect_modifier(rng: np.random.Generator) -> Study:
    """A treatment whose odds ratio depends on an incomplete marker."""
    x, arm = rng.normal(size=1200), rng.integers(2, size=1200)
    y = (rng.random(1200) < special.expit(-0.5 + 1.2 * x * arm - 0.3 * x)).astype(int)
    estimate = term(lambda t: smf.logit("y ~ x * arm", t).fit(disp=0), "x:arm")
    full = pd.DataFrame({"x": x, "arm": arm, "y": y})
    return Study(full, {"x": gone_with(rng, y)}, estimate, 1.2, 1196, {"analysis": "y ~ x * arm"})


def survival(rng: np.random.Generator) -> Study:
    """A Cox model with a strong incomplete predictor."""
    z = rng.integers(2, size=1000)
    x = rng.normal(z, 1)
    time, censored = rng.exponential(1 / np.exp(x + z)), rng.exponential(1, 1000)
    full = pd.DataFrame(
        {"x": x, "z": z, "time": np.minimum(time, censored), "event": (time < censored).astype(int)}
    )
    estimate = term(lambda t: smf.phreg("time ~ x + z", t, status=t["event"].to_numpy()).fit(), "x")
    return Study(
        full,
        {"x": rng.random(1000) < 0.4},
        estimate,
        1.0,
        998,
        {"analysis": "Surv(time, event) ~ x + z"},
    )


def random_slope(rng: np.random.Generator) -> Study:
    """Sixty schools, each with its own slope. The estimate is the mean of their slopes."""
    school = np.repeat(np.arange(60), 20)
    x = rng.normal(size=1200)
    y = (
        rng.normal(0, 0.7, 60)[school]
        + rng.normal(0.5, 0.5, 60)[school] * x
        + rng.normal(size=1200)
    )

    def estimate(table: pd.DataFrame) -> tuple[float, float]:
        u, v = (table[c].to_numpy(float).reshape(60, 20) for c in ("x", "y"))
        u = u - u.mean(axis=1, keepdims=True)
        slopes = (u * v).sum(axis=1) / (u * u).sum(axis=1)
        return slopes.mean(), slopes.var(ddof=1) / 60

    full = pd.DataFrame({"school": school, "x": x, "y": y})
    missing = {"y": rng.random(1200) < 0.3, "x": rng.random(1200) < 0.3}
    return Study(full, missing, estimate, 0.5, 59, {"analysis": "y ~ x + (1 + x | school)"})


def _modified(rng: np.random.Generator, x: np.ndarray, **others: np.ndarray) -> Study:
    """A linear model with the product of x and a complete predictor. `others` adds to the table."""
    z = rng.normal(size=len(x))
    y = 0.5 * x + 0.5 * z + 0.5 * x * z + rng.normal(size=len(x)) + others.get("cause", 0.0)
    full = pd.DataFrame({"x": x, "z": z, "y": y, **others})
    if "effect" in others:
        full["effect"] += y
    estimate = term(lambda t: smf.ols("y ~ x * z", t).fit(), "x:z")
    missing = {"x": gone_with(rng, stats.rankdata(y))}
    return Study(full, missing, estimate, 0.5, len(x) - 4, {"analysis": "y ~ x * z"})


def log_normal_predictor(rng: np.random.Generator) -> Study:
    return _modified(rng, rng.lognormal(0, 0.8, 800))


def log_normal_main_effect(rng: np.random.Generator) -> Study:
    """The default's `skewed_predictor_slope`, with its analysis stated."""
    sample = MORE["skewed_predictor_slope"](rng)
    return Study(**vars(sample), options={"analysis": "y ~ a + x"})


def binary_predictor(rng: np.random.Generator) -> Study:
    return _modified(rng, 1.0 * (rng.random(800) < 0.4))


def auxiliary_proxy(rng: np.random.Generator) -> Study:
    """A column outside the formula has a correlation of 0.9 with the predictor."""
    x = rng.normal(size=800)
    return _modified(rng, x, proxy=x + rng.normal(0, 0.48, 800))


def auxiliary_outcome(rng: np.random.Generator) -> Study:
    """One column outside the formula is a cause of the response, and another an effect of it."""
    x, cause, effect = rng.normal(size=(3, 800))
    return _modified(rng, x, cause=1.5 * cause, effect=0.5 * effect)


def detection_limit(rng: np.random.Generator) -> Study:
    """A log-normal concentration, 30% of which lies below a limit."""
    x = rng.normal(size=500)
    full = pd.DataFrame({"x": x, "c": np.exp(0.6 * x + 0.8 * rng.normal(size=500))})
    estimate = term(lambda t: smf.ols("np.log(c) ~ x", t).fit(), "x")
    options = {"models": {"c": bi.Model(interval=(None, 0.6))}}
    return Study(full, {"c": full.c < 0.6}, estimate, 0.6, 498, options)


STUDIES = {
    study.__name__: study
    for study in (
        *(quadratic, interaction, effect_modifier, survival, random_slope, log_normal_predictor),
        *(binary_predictor, auxiliary_proxy, auxiliary_outcome, detection_limit),
        log_normal_main_effect,
    )
}
