"""Our pooled standard errors over smcfcs's, on the same samples of the studies that it can run.

python -m benchmarks.smcfcs_widths [NAME ...] [--runs 20] [--m 10]
"""

import argparse
import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd

import bayesimp as bi
from benchmarks.analyses import STUDIES, Study
from benchmarks.peers import run_r

MODELS = {
    "quadratic": ("lm", "y ~ x + I(x^2)"),
    "interaction": ("lm", "y ~ a * b"),
    "effect_modifier": ("logistic", "y ~ x * arm"),
    "survival": ("coxph", "Surv(time, event) ~ x + z"),
}


def by_smcfcs(name: str, study: Study, m: int) -> list[pd.DataFrame]:
    kind, formula = MODELS[name]
    code = f"""
    library(survival)
    method <- unname(ifelse(colSums(is.na(data)) > 0, "norm", ""))
    found <- smcfcs::smcfcs(data, "{kind}", "{formula}", method, m = {m})$impDatasets
    result <- do.call(rbind, Map(cbind, found, imputation = seq_along(found)))"""
    return [table for _, table in run_r(code, study.data).groupby("imputation")]


def std_error(study: Study, tables: Iterable[pd.DataFrame]) -> float:
    return bi.pool_estimates(*zip(*map(study.estimate, tables), strict=True)).total.item() ** 0.5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(MODELS))
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--m", type=int, default=10)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bi.ImputationWarning)
    for name in arguments.names:
        ratios = []
        for run in range(arguments.runs):
            study = STUDIES[name](np.random.default_rng(run))
            ours = bi.impute(study.data, m=arguments.m, seed=run, progress=False, **study.options)
            theirs = by_smcfcs(name, study, arguments.m)
            ratios.append(np.log(std_error(study, ours) / std_error(study, theirs)))
        error = np.std(ratios, ddof=1) / np.sqrt(len(ratios))
        print(f"| `{name}` | {np.exp(np.mean(ratios)):.2f} ± {error:.2f} |", flush=True)


if __name__ == "__main__":
    main()
