"""Simulated panels: what imputation keeps of their structure, its coverage, and how it scales.

python -m benchmarks.panels [structure] [coverage] [scaling] [--runs 1000]
"""

from __future__ import annotations

import argparse
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import bayesimp as bi

PANEL = bi.Panel("unit", "wave", lags=1, leads=1)
SETTINGS: dict[str, dict[str, Any]] = {
    "flat": {"ignore": ["unit"]},
    "clusters": {"panel": bi.Panel("unit")},
    "panel": {"panel": bi.Panel("unit", "wave")},
}


def simulate(rng: np.random.Generator, units: int, waves: int = 8) -> pd.DataFrame:
    """y = z / 2 + x / 2 + the unit's intercept + AR(1) errors with correlation 0.5."""
    errors = rng.normal(size=(units, waves))
    for wave in range(1, waves):
        errors[:, wave] = 0.5 * errors[:, wave - 1] + np.sqrt(0.75) * errors[:, wave]
    unit, wave = np.divmod(np.arange(units * waves), waves)
    z, x = rng.normal(size=units)[unit], rng.normal(size=len(unit))
    y = z / 2 + x / 2 + rng.normal(size=units)[unit] + errors.ravel()
    flag = 1.0 * (rng.random(len(unit)) < expit(x / 2 + 2 * rng.normal(size=units)[unit]))
    return pd.DataFrame({"unit": unit, "wave": wave, "z": z, "x": x, "y": y, "flag": flag})


def with_holes(table: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """About 40% of `y` and of `flag` go missing, more where `x` is large."""
    chance = expit(table["x"] / 2 - 0.4)
    gone = {c: table[c].mask(rng.random(len(table)) < chance) for c in ("y", "flag") if c in table}
    return table.assign(**gone)


def structure(table: pd.DataFrame, column: str) -> tuple[float, float]:
    """The mean correlation between two waves of a unit, and that between successive waves."""
    correlations = table.pivot(index="unit", columns="wave", values=column).corr().to_numpy()
    return correlations[np.triu_indices(len(correlations), 1)].mean(), np.diag(
        correlations, 1
    ).mean()


def report_structure(runs: int) -> None:
    rng = np.random.default_rng(0)
    full = simulate(rng, 2000)
    data, versions = with_holes(full, rng), {"complete data": [full]}
    versions |= {
        name: bi.impute(data, m=5, seed=1, **options) for name, options in SETTINGS.items()
    }
    print("| | ICC of y | Autocorrelation of y | ICC of flag |\n|---|---|---|---|")
    for name, tables in versions.items():
        y, flag = (np.mean([structure(t, c) for t in tables], axis=0) for c in ("y", "flag"))
        print(f"| {name} | {y[0]:.3f} | {y[1]:.3f} | {flag[0]:.3f} |", flush=True)


def unit_level_estimates(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The regression of the units' mean y on z, whose truth is 0 and 0.5."""
    means = table.groupby("unit")[["y", "z"]].mean().to_numpy()
    x = np.column_stack([np.ones(len(means)), means[:, 1]])
    coef, squares, *_ = np.linalg.lstsq(x, means[:, 0])
    return coef, np.diag(np.linalg.inv(x.T @ x)) * squares / (len(x) - 2)


def report_coverage(runs: int, units: int = 60) -> None:
    print("| | Mean of y | Slope on z |\n|---|---|---|")
    for name, options in SETTINGS.items():
        covered = np.zeros(2)
        for run in range(runs):
            rng = np.random.default_rng(run)
            data = with_holes(simulate(rng, units).drop(columns="flag"), rng)
            imp = bi.impute(data, m=10, seed=run, progress=False, **options)
            estimates, variances = zip(*map(unit_level_estimates, imp), strict=True)
            pooled = bi.pool_estimates(estimates, variances, units - 2).summary()
            covered += (
                (pooled["conf_low"] <= [0, 0.5]) & (pooled["conf_high"] >= [0, 0.5])
            ).to_numpy()
        print(f"| {name} | {covered[0] / runs:.3f} | {covered[1] / runs:.3f} |", flush=True)


def sweep_cost(units: int, waves: int) -> tuple[float, float]:
    """A compiled sweep's seconds, and the process's peak GB, with a fifth of two series missing."""
    warnings.simplefilter("ignore", bi.ImputationWarning)
    rng = np.random.default_rng(0)
    table = simulate(rng, units, waves)[["unit", "wave", "x", "y"]]
    table["y"] += rng.normal(size=waves)[table["wave"]]
    table[["x", "y"]] = table[["x", "y"]].mask(rng.random((len(table), 2)) < 0.2)
    imp = bi.impute(table, m=1, sweeps=1, seed=1, panel=bi.Panel("unit", "wave"), progress=False)
    started = time.monotonic()
    imp.extend(sweeps=4)
    seconds = (time.monotonic() - started) / 3
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def report_scaling(runs: int) -> None:
    """Each size has a process of its own, so that the peak is its own too."""
    print("| Units | Waves | Microseconds for a row | Peak, GB |\n|---|---|---|---|")
    sizes = (1000, 20), (10_000, 20), (100, 200), (100, 2000), (1, 10_000), (1, 100_000)
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for units, waves in sizes:
            seconds, peak = pool.submit(sweep_cost, units, waves).result()
            each = 1e6 * seconds / (units * waves)
            print(f"| {units:,} | {waves:,} | {each:.1f} | {peak:.2f} |", flush=True)


def main() -> None:
    reports = {
        "structure": report_structure,
        "coverage": report_coverage,
        "scaling": report_scaling,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(reports))
    parser.add_argument("--runs", type=int, default=1000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bi.ImputationWarning)
    for name in arguments.names:
        reports[name](arguments.runs)


if __name__ == "__main__":
    main()
