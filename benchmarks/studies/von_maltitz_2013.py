"""The two designs that von Maltitz (2013) describes: non-normal errors and incompatible models."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

import bayesimp as bi
from bayesimp.evaluation import measures
from benchmarks.studies.harness import OURS, Found, Study, intervals, main

ROWS, RUN = 1000, {"m": 5, "sweeps": 5}
ERRORS = {
    "narrow lognormal": stats.lognorm(0.5),
    "wide lognormal": stats.lognorm(1),
    "narrow t": stats.t(3, scale=0.5),
    "wide t": stats.t(3, scale=2),
    "narrow uniform": stats.uniform(0, 2),
    "wide uniform": stats.uniform(0, 8),
}
SHARES = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
TRUTH = np.r_[4, SHARES, 1, 1]
QUANTITIES = {"mean": slice(0, 1), "proportions": slice(1, 6), "slopes": slice(6, 8)}


class Sample(NamedTuple):
    full: pd.DataFrame
    data: pd.DataFrame
    quantiles: np.ndarray


def population(errors: str, rows: int, rng: np.random.Generator) -> pd.DataFrame:
    second, third = ERRORS[errors].rvs((2, rows), rng) - ERRORS[errors].mean()
    y1 = rng.uniform(0, 2, rows)
    y2 = 1 + y1 + second
    return pd.DataFrame({"y1": y1, "y2": y2, "y3": 1 + y1 + y2 + third})


@cache
def quantiles(errors: str) -> np.ndarray:
    return np.quantile(population(errors, 2_000_000, np.random.default_rng(0))["y3"], SHARES)


def non_normal(errors: str, rng: np.random.Generator) -> Sample:
    full = population(errors, ROWS, rng)
    return Sample(full, bi.ampute(full, 0.2, columns=["y2", "y3"], seed=rng), quantiles(errors))


def analyse(table: pd.DataFrame, cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The estimates in the order of `TRUTH`, and their variances."""
    y, x = table["y3"].to_numpy(), np.c_[np.ones(ROWS), table["y1"], table["y2"]]
    values, inverse = np.c_[y, y[:, None] < cuts], np.linalg.inv(x.T @ x)
    coef = inverse @ x.T @ y
    variances = np.diag(inverse) * ((y - x @ coef) ** 2).sum() / (ROWS - 3)
    return np.r_[values.mean(0), coef[1:]], np.r_[values.var(0, ddof=1) / ROWS, variances[1:]]


def quantities(sample: Sample, seed: int, **options: object) -> Found:
    imp = bi.impute(sample.data, seed=seed, **RUN | options)
    estimates, variances = zip(*(analyse(table, sample.quantiles) for table in imp), strict=True)
    before = analyse(sample.full, sample.quantiles)[0].tolist()
    return intervals(bi.pool_estimates(estimates, variances, ROWS - 3)) | {"before": before}


def score(
    measure: Callable, inputs: tuple[str, ...], terms: slice, found: dict
) -> measures.Measure:
    return measure(*(found[name][:, terms] for name in inputs), TRUTH[terms])


_AUTOMATIC = {name: options | {"sweeps": "auto"} for name, options in OURS.items()}
_MEASURES = {
    "Coverage": (measures.coverage, ("low", "high")),
    "RBIAS": (measures.relative_bias, ("estimate",)),
    "RRMSE": (measures.rmse_ratio, ("estimate", "before")),
}
HE_AND_RAGHUNATHAN = Study(
    "non-normal errors",
    {errors: partial(non_normal, errors) for errors in ERRORS},
    {
        draw: partial(
            quantities, models=dict.fromkeys(["y2", "y3"], bi.Model("gaussian", draw=draw))
        )
        for draw in ("predictive", "pmm", "local_residual", "residual", "g_and_h")
    }
    | {name: partial(quantities, **options) for name, options in _AUTOMATIC.items()},
    {
        f"{name}, {quantity}": partial(score, *measure, terms)
        for name, measure in _MEASURES.items()
        for quantity, terms in QUANTITIES.items()
    },
)


def bivariate(chance: Callable[[np.ndarray], np.ndarray], rng: np.random.Generator) -> pd.DataFrame:
    """Each column's chance of being missing depends on the other."""
    values = rng.multivariate_normal([5, 5], [[1, 0.6], [0.6, 1]], ROWS)
    gone = rng.random(values.shape) < chance(values[:, ::-1])
    return pd.DataFrame(values, columns=["y1", "y2"]).mask(gone)


def slope(data: pd.DataFrame, seed: int, **options: object) -> Found:
    return intervals(bi.impute(data, seed=seed, **RUN | options).fit("y1 ~ y2"))


VAN_BUUREN = Study(
    "incompatible models",
    {
        "MARRIGHT": partial(bivariate, lambda y: expit(-1 + y / 5)),
        # As printed, |y| is not centred, and so has no lower tail.
        "MARTAIL": partial(bivariate, lambda y: expit(-1 + 0.4 * np.abs(y - 5))),
        "MARMID": partial(bivariate, lambda y: 1 - expit(-1 + 0.4 * np.abs(y - 5))),
    },
    {
        f"y2 ~ {term}": partial(slope, models={"y1": "gaussian", "y2": bi.Model("gaussian", term)})
        for term in ("y1", "I(y1**2)", "log(y1)")
    }
    | {name: partial(slope, **options) for name, options in _AUTOMATIC.items()},
    {
        "Bias": lambda found: measures.bias(found["estimate"][:, 1], 0.6),
        "Coverage": lambda found: measures.coverage(found["low"][:, 1], found["high"][:, 1], 0.6),
    },
)
STUDIES = [HE_AND_RAGHUNATHAN, VAN_BUUREN]

if __name__ == "__main__":
    main(STUDIES, __doc__, runs=1000)
