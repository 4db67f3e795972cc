"""Bias, error, roughness and coverage on real panels with holes punched in, at m = 5.

python -m benchmarks.real_panels [NAME ...] [--runs 20] [--imputers bayesimp amelia mice]
    [--coverage] [--results FOLDER] [--pictures FOLDER]

`amelia` is R's Amelia with logarithms, lags, leads and a quadratic trend. `mice` is mice's
two-level method `2l.pan`, with the units' means and an effect for each wave.
With `--coverage`, each run draws units from the panel as from a population. Each run's result is
kept in the folder as it comes, and is not computed again.
"""

from __future__ import annotations

import argparse
import json
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesimp as bi
from benchmarks.panel_tables import PANELS, RealPanel
from benchmarks.peers import has_r_package, run_r

M, SAMPLED_UNITS = 5, 200

# From a panel, its holed table and a seed, to the completed tables and whether they converged.
Imputer = Callable[[RealPanel, pd.DataFrame, int], tuple[list[pd.DataFrame], bool | None]]


def by_bayesimp(panel: RealPanel, holed: pd.DataFrame, seed: int) -> tuple[list, bool | None]:
    with warnings.catch_warnings(action="ignore", category=bi.ImputationWarning):
        imp = bi.impute(holed, m=M, seed=seed, panel=bi.Panel("unit", "time"), progress=False)
    return list(imp), imp.convergence.converged


def _in_r(panel: RealPanel, holed: pd.DataFrame, seed: int, code: str) -> tuple[list, None]:
    """The peers are given the analyst's scales, and numbers for the units, waves and factors."""
    numbered = {c: pd.factorize(holed[c], sort=True)[0] + 1 for c in ("unit", "time")}
    logs = {column: np.log(holed[column]) for column in panel.logged}
    given = pd.get_dummies(holed.assign(**numbered, **logs), drop_first=True, dtype=float)
    names = ", ".join(f'"{column}"' for column in panel.incomplete)
    stacked = run_r(f"set.seed({seed})\nheld <- c({names})\n{code}", given)
    for column in panel.incomplete:
        if column in panel.logged:
            stacked[column] = np.exp(stacked[column])
        elif panel.table[column].nunique() == 2:
            stacked[column] = stacked[column].round().clip(0, 1)
    return [stacked.iloc[i * len(holed) : (i + 1) * len(holed)] for i in range(M)], None


def by_amelia(panel: RealPanel, holed: pd.DataFrame, seed: int) -> tuple[list, None]:
    code = f"""
    fit <- Amelia::amelia(data, m = {M}, cs = "unit", ts = "time", polytime = 2, lags = held,
                          leads = held, p2s = 0, emburn = c(0, 300), incheck = FALSE)
    result <- do.call(rbind, lapply(fit$imputations, `[`, held))"""
    return _in_r(panel, holed, seed, code)


def by_mice(panel: RealPanel, holed: pd.DataFrame, seed: int) -> tuple[list, None]:
    code = f"""
    data <- cbind(data[names(data) != "time"], model.matrix(~ factor(data$time))[, -1])
    names(data) <- make.names(names(data))
    predictors <- mice::make.predictorMatrix(data)
    predictors[, held] <- 3 * predictors[, held]
    predictors[, "unit"] <- -2
    diag(predictors) <- 0
    imp <- mice::mice(data, m = {M}, method = ifelse(names(data) %in% held, "2l.pan", ""),
                      predictorMatrix = predictors, printFlag = FALSE, paniter = 50)
    result <- mice::complete(imp, "long")[held]"""
    return _in_r(panel, holed, seed, code)


IMPUTERS: dict[str, tuple[Imputer, tuple[str, ...]]] = {  # with the R packages that each needs
    "bayesimp": (by_bayesimp, ()),
    "amelia": (by_amelia, ("Amelia",)),
    "mice": (by_mice, ("mice", "pan")),
}


def _pooled(panel: RealPanel, tables: list[pd.DataFrame]) -> pd.DataFrame:
    fits = [panel.estimates(table) for table in tables]
    estimates, variances = (
        [fit[part].to_numpy() for fit in fits] for part in ("estimate", "variance")
    )
    pooled = bi.pool_estimates(estimates, variances, panel.table.unit.nunique() - 1).summary()
    return pooled.set_axis(fits[0].index)


def accuracy(panel: RealPanel, impute: Imputer, run: int) -> dict[str, Any]:
    """Bias is the distance from the complete panel's estimate, in pooled standard errors."""
    holed, started = panel.holed(np.random.default_rng([0, run])), time.monotonic()
    tables, converged = impute(panel, holed, run)
    seconds, pooled = time.monotonic() - started, _pooled(panel, tables)
    bias = (pooled.estimate - panel.estimates(panel.table).estimate) / pooled.std_error
    found = panel.scores(holed, tables).to_dict()
    return {"bias": bias.to_dict(), **found, "converged": converged, "seconds": seconds}


def coverage(population: RealPanel, impute: Imputer, run: int) -> dict[str, Any]:
    from scipy.stats import t

    rng = np.random.default_rng([1, run])
    panel, truth = (
        population.sampled(rng, SAMPLED_UNITS),
        population.estimates(population.table).estimate,
    )
    pooled = _pooled(panel, impute(panel, panel.holed(rng), run)[0])
    whole = panel.estimates(panel.table)
    reach = t.ppf(0.975, SAMPLED_UNITS - 1) * np.sqrt(whole.variance)
    return {
        "imputed": ((pooled.conf_low <= truth) & (truth <= pooled.conf_high)).to_dict(),
        "complete": ((whole.estimate - truth).abs() <= reach).to_dict(),
    }


def kept(path: Path, runs: int, measure: Callable[[int], dict]) -> list[dict]:
    done = [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []
    for run in range(len(done), runs):
        done.append(measure(run))
        with path.open("a") as file:
            print(json.dumps(done[-1]), file=file)
    return done[:runs]


def _means(results: list[dict], key: str) -> pd.Series:
    return pd.DataFrame([result[key] for result in results]).mean()


def accuracy_row(results: list[dict]) -> str:
    bias, error, roughness = (_means(results, key) for key in ("bias", "error", "roughness"))
    verdicts = [result["converged"] for result in results]
    converged = "" if None in verdicts else f"{sum(verdicts)} of {len(verdicts)}"
    return (
        f"{bias.abs().max():.2f} ({bias.abs().idxmax()}) | {error.max():.2f} ({error.idxmax()}) | "
        f"{roughness.min():.2f} to {roughness.max():.2f} | {converged} | "
        f"{np.median([result['seconds'] for result in results]):.0f}"
    )


def coverage_row(results: list[dict]) -> str:
    imputed, complete = _means(results, "imputed"), _means(results, "complete")
    worst = (imputed - complete).idxmin()
    shortfall = f"{imputed[worst]:.3f} and {complete[worst]:.3f} ({worst})"
    return f"{imputed.mean():.3f} | {complete.mean():.3f} | {shortfall}"


def draw_series(panel: RealPanel, path: Path, units: int = 6) -> None:
    """The units that lost most of each column: the truth in black, the imputations in blue."""
    from matplotlib.figure import Figure

    holed = panel.holed(np.random.default_rng([0, 0]))
    tables = by_bayesimp(panel, holed, 0)[0]
    figure = Figure((3 * units, 2.2 * len(panel.incomplete)), layout="constrained")
    rows = figure.subplots(len(panel.incomplete), units, squeeze=False)
    for row, column in zip(rows, panel.incomplete, strict=True):
        true, seen = panel.series(panel.table, column), panel.series(holed, column)
        lost = (np.isnan(seen) & ~np.isnan(true)).sum(axis=1)
        for axes, unit in zip(row, np.argsort(-lost, kind="stable"), strict=False):
            axes.plot(
                np.array([panel.series(t, column)[unit] for t in tables]).T, color="C0", alpha=0.5
            )
            axes.plot(true[unit], "k", seen[unit], "k.")
            axes.set_title(f"{column}, {panel.table.unit.unique()[unit]}", fontsize="medium")
    figure.savefig(path, dpi=70)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--imputers", nargs="+", choices=list(IMPUTERS), default=list(IMPUTERS))
    parser.add_argument("--coverage", action="store_true")
    parser.add_argument("--results", type=Path)
    parser.add_argument("--pictures", type=Path)
    arguments = parser.parse_args()
    folder = arguments.results or Path(tempfile.mkdtemp())
    folder.mkdir(exist_ok=True)
    if arguments.coverage:
        measure, row, names = coverage, coverage_row, arguments.names or ["workers", "routes"]
        print("| Panel | Imputer | Coverage | Of the complete samples | The largest shortfall |")
        print("|---" * 5 + "|")
    else:
        measure, row, names = accuracy, accuracy_row, arguments.names or list(PANELS)
        print("| Panel | Imputer | Worst bias | Worst error | Roughness | Converged | Seconds |")
        print("|---" * 7 + "|")
    for name in names:
        panel = PANELS[name]()
        if arguments.pictures:
            draw_series(panel, arguments.pictures / f"{name}.png")
        for imputer in arguments.imputers:
            impute, packages = IMPUTERS[imputer]
            if not all(map(has_r_package, packages)):
                print(f"| {name} | {imputer} | needs R with {' and '.join(packages)} |")
                continue
            path = folder / f"{name}-{imputer}-{measure.__name__}.jsonl"
            results = kept(path, arguments.runs, lambda run: measure(panel, impute, run))  # noqa: B023
            print(f"| {name} | {imputer} | {row(results)} |", flush=True)


if __name__ == "__main__":
    main()
