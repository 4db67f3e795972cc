"""Templ, Kowarik and Filzmoser (2011): IRMI beside IMI and IVEware."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtr

import bayesimp as bi
from bayesimp.evaluation import measures
from benchmarks.irmi_accuracy import outlier_design
from benchmarks.scenarios import age_income
from benchmarks.studies import datasets
from benchmarks.studies.harness import OURS, Found, Study, intervals, main, unimputed

Tables = tuple[pd.DataFrame, pd.DataFrame]  # full and incomplete
METHODS = {name: {"method": name} for name in ("iveware", "imi", "irmi")} | OURS


def incomes(rng: np.random.Generator, **mechanism: object) -> pd.DataFrame:
    return bi.ampute(age_income(rng).full, {"income": 0.3}, **mechanism, seed=rng)


def mean_income(data: pd.DataFrame, seed: int, **options: object) -> Found:
    return intervals(bi.impute(data, m=10, seed=seed, **options).estimate("mean", "income"))


TABLE_1 = Study(
    "table 1",
    {
        "MCAR": incomes,
        "MAR": lambda rng: age_income(rng).data,
        # The paper gives no strengths. These give complete cases its coverages, 0.71 and 0.82.
        "weak MAR": partial(incomes, mechanism="MAR", strength=0.16),
        "weak MNAR": partial(incomes, mechanism="MNAR", strength=0.09),
    },
    {
        "complete cases": lambda data, seed: intervals(unimputed(data).estimate("mean", "income")),
        "mean": partial(mean_income, method="mean"),
        **{name: partial(mean_income, **options) for name, options in METHODS.items()},
        # Only one column has holes, so more sweeps would change nothing.
        "iveware": partial(mean_income, method="iveware", sweeps=2),
    },
    {"Coverage": lambda found: measures.coverage(found["low"], found["high"], 1500)},
)


def mixed(rng: np.random.Generator, covariance: float, columns: int = 4, rows: int = 500) -> Tables:
    """One continuous column, and then sets of a continuous, a binary and a semi-continuous one."""
    sets = columns // 3
    shared, own = rng.normal(size=rows), rng.normal(size=(1 + 4 * sets, rows))
    first, *latent = 10 + np.sqrt(covariance) * shared + np.sqrt(1 - covariance) * own
    full = pd.DataFrame({"x": first})
    for number, (x, binary, gate, amount) in enumerate(np.reshape(latent, (sets, 4, rows))):
        full[f"x{number}"] = x
        full[f"binary{number}"] = np.where(rng.random(rows) < ndtr(binary - 10), "yes", "no")
        full[f"semi{number}"] = amount * (rng.random(rows) < ndtr(gate - 10))
    return full, bi.ampute(full, 0.05, seed=rng)


def real(load: Callable[[], pd.DataFrame], shares: dict, rng: np.random.Generator) -> Tables:
    return load(), bi.ampute(load(), shares, seed=rng)


def cell_errors(tables: Tables, seed: int, **options: object) -> Found:
    completed = bi.impute(tables[1], m=1, seed=seed, **options)[0]
    return {
        "err_s": measures.err_s(*tables, completed),
        "err_c": measures.err_c(*tables, completed),
    }


def accuracy(name: str, cases: dict) -> Study:
    # The paper's errors are those of expected values: noise is its option for multiple imputation.
    methods = METHODS | {
        "imi": {"method": bi.IRMI(estimator="ml", noise=0)},
        "irmi": {"method": bi.IRMI(noise=0)},
    }
    return Study(
        name,
        cases,
        {label: partial(cell_errors, **options) for label, options in methods.items()},
        {key: lambda found, key=key: measures.average(found[key]) for key in ("err_s", "err_c")},
    )


_INCOMES = {"hy090n": 0.25, "hy050n": 0.02, "hy070n": 0.02, "hy080n": 0.02}
STUDIES = [
    TABLE_1,
    accuracy(
        "correlation", {f"ρ = {r}": partial(mixed, covariance=r) for r in (0.1, 0.3, 0.5, 0.9)}
    ),
    accuracy(
        "columns",
        {
            f"{p} columns": partial(mixed, covariance=0.7, columns=p, rows=4000)
            for p in range(4, 17, 3)
        },
    ),
    accuracy(
        "outliers",
        {
            f"ρ = {r}, {share:.0%}": partial(outlier_design, share=share, covariance=r)
            for r in (0.9, 0.4)
            for share in (0, 0.1, 0.2, 0.3, 0.4, 0.5)
        },
    ),
    accuracy(
        "real data",
        {
            "airquality": partial(
                real, datasets.airquality, {"Ozone": 37 / 153, "Solar.R": 7 / 153}
            ),
            "census": partial(
                real, datasets.census, {"hours-per-week": 0.03, "relationship": 0.03}
            ),
            "EU-SILC": partial(real, datasets.eu_silc, _INCOMES),
        },
    ),
]

if __name__ == "__main__":
    main(STUDIES, __doc__, runs=500)
