"""Templ (2023): imputeRobust on the watches, over estimator, bootstrap and draw."""

from __future__ import annotations

from functools import partial
from itertools import product

import bayesimp as bi
from bayesimp.evaluation import measures
from benchmarks.scenarios import Sample, watches
from benchmarks.studies.harness import OURS, Found, Study, intervals, main

RIGHT_MODEL = {"models": {"price": bi.Model(formula="age * type")}}
CELLS = {"MAPE": measures.mape, "NRMSE": measures.nrmse, "MSECor": measures.mse_cor}


def classic_price(sample: Sample, seed: int, **options: object) -> Found:
    tables = list(bi.impute(sample.data, m=10, seed=seed, **options))
    estimates, variances = zip(*map(sample.estimate, tables), strict=True)
    cells = {name: measure(sample.full, sample.data, tables[0]) for name, measure in CELLS.items()}
    return intervals(bi.pool_estimates(estimates, variances, sample.df_complete)) | cells


_GRID = product(
    ("ml", "mm"),
    ("none", "bootstrap", "robust_bootstrap"),
    ("predictive", "residual", "midastouch", "pmm"),
)
METHODS = {
    **{name: {"method": name} for name in ("mean", "knn", "irmi")},
    **{
        f"{estimator}, {posterior}, {draw}": RIGHT_MODEL
        | {"sweeps": 2}  # only one column has holes, so more would change nothing
        | {"method": bi.ImputeRobust(estimator=estimator, posterior=posterior, draw=draw)}
        for estimator, posterior, draw in _GRID
    },
    **{name: RIGHT_MODEL | options for name, options in OURS.items()},
}
STUDIES = [
    Study(
        "watches",
        {f"{count} outliers": partial(watches, outliers=count) for count in (0, 20, 40, 60)},
        {name: partial(classic_price, **options) for name, options in METHODS.items()},
        {
            "Coverage": lambda found: measures.coverage(found["low"], found["high"], 400),
            "RMSE": lambda found: measures.rmse(found["estimate"], 400),
            **{name: lambda found, name=name: measures.average(found[name]) for name in CELLS},
        },
    )
]

if __name__ == "__main__":
    main(STUDIES, __doc__, runs=2000)
