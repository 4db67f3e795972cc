"""How long other packages take, in seconds for one sweep of one chain, set-up included."""

from __future__ import annotations

import importlib.util
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.peers import has_r_package, run_r


class Peer(NamedTuple):
    installed: Callable[[], bool]
    seconds: Callable[[pd.DataFrame], float]


def _timed(call: Callable[[], object], sweeps: int) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        started = time.perf_counter()
        call()
    return (time.perf_counter() - started) / sweeps


def _sweeps_for(table: pd.DataFrame) -> int:
    return 10 if table.size < 10_000 else 1


def _pystatistics(table: pd.DataFrame, method: str) -> float:
    from pystatistics.mice import MICEDesign, mice

    levels = {name: len(table[name].cat.categories) for name in table.select_dtypes("category")}
    codes = {name: table[name].cat.codes.replace(-1, np.nan) for name in levels}
    kinds = [{0: "numeric", 2: "binary"}.get(levels.get(name, 0), "categorical") for name in table]
    values, sweeps = table.assign(**codes).to_numpy(float), 3 * _sweeps_for(table)

    chosen = {} if levels else {"method": method}  # its defaults: PMM, and a model for categories

    def call() -> object:
        design = MICEDesign.from_array(values, column_kinds=kinds, **chosen)
        return mice(design, seed=1, n_imputations=1, max_iter=sweeps)

    # The targets are set against this peer, so a slow moment must not count against it.
    return min(_timed(call, sweeps) for _ in range(3))


def _scikit_learn(table: pd.DataFrame) -> float:
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

    sweeps = _sweeps_for(table)
    imputer = IterativeImputer(sample_posterior=True, max_iter=sweeps, skip_complete=True)
    return _timed(lambda: imputer.fit_transform(table), sweeps)


def _statsmodels(table: pd.DataFrame) -> float:
    from statsmodels.imputation.mice import MICEData

    return _timed(lambda: MICEData(table).update_all(_sweeps_for(table)), _sweeps_for(table))


def _r(call: str, sweeps: int | None, table: pd.DataFrame) -> float:
    sweeps = sweeps or _sweeps_for(table)
    code = f"""
    sweeps <- {sweeps}
    library(survival)
    invisible(loadNamespace('{call.split("::")[0]}'))
    result <- data.frame(seconds = system.time({call})[['elapsed']])"""
    return run_r(code, table)["seconds"].item() / (sweeps if "sweeps" in call else 1)


def _python(module: str, seconds: Callable[[pd.DataFrame], float]) -> Peer:
    return Peer(lambda: importlib.util.find_spec(module) is not None, seconds)


def _r_peer(call: str, sweeps: int | None = None) -> Peer:
    return Peer(lambda: has_r_package(call.split("::")[0]), partial(_r, call, sweeps))


PEERS = {
    "pystatistics normal": _python("pystatistics", lambda table: _pystatistics(table, "norm")),
    "pystatistics PMM": _python("pystatistics", lambda table: _pystatistics(table, "pmm")),
    "scikit-learn": _python("sklearn", _scikit_learn),
    "statsmodels": _python("statsmodels", _statsmodels),
    # The census's largest model has more coefficients than its usual limit of 1,500.
    "mice": _r_peer(
        "mice::mice(data, m = 1, maxit = sweeps, printFlag = FALSE, nnet.MaxNWts = 1e4)"
    ),
    # A whole imputation, since it has no sweeps.
    "Amelia": _r_peer("Amelia::amelia(data, m = 1, p2s = 0)"),
    "smcfcs linear": _r_peer(
        'smcfcs::smcfcs(data, "lm", "y ~ a * b + c", c("norm", "norm", "", ""), m = 1, '
        "numit = sweeps)",
        10,
    ),
    "smcfcs Cox": _r_peer(
        'smcfcs::smcfcs(data, "coxph", "Surv(time, event) ~ a + b + c", '
        'c("norm", "norm", "", "", ""), m = 1, numit = sweeps)',
        5,
    ),
    "jomo": _r_peer(
        "jomo::jomo.lmer(y ~ a + b + c + (1 + a | school), data, nimp = 2, nburn = sweeps - 1, "
        "nbetween = 1, output = 0)",
        100,
    ),
    "VIM": _r_peer(
        'VIM::irmi(data, robust = TRUE, init.method = "median", maxit = sweeps, noise = FALSE)'
    ),
}
