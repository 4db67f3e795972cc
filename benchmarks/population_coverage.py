"""Coverage, bias, width and energy distance on samples from real tables, at m = 5.

python -m benchmarks.population_coverage [NAME ...] [--runs 200] [--results FOLDER]
    [--imputers bayesimp analysis pmm cart]

`analysis` gives us the population's formula. `pmm` is R's mice with its defaults, and `cart` is
mice with trees. Each run's result is kept in the folder as it comes, and is not computed again.
"""

from __future__ import annotations

import argparse
import json
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesimp as bi
from benchmarks.peers import run_r
from benchmarks.populations import POPULATIONS, Population, pooled

M, _BATCH = 5, 10

# From incomplete samples, by the number of their run, to the completed tables of each.
Imputer = Callable[[dict[int, pd.DataFrame]], Iterator[list[pd.DataFrame]]]


def by_bayesimp(samples: dict[int, pd.DataFrame], **options: Any) -> Iterator[list[pd.DataFrame]]:
    for run, sample in samples.items():
        with warnings.catch_warnings(action="ignore", category=bi.ImputationWarning):
            yield list(bi.impute(sample, m=M, seed=run, progress=False, **options))


def by_mice(samples: dict[int, pd.DataFrame], method: str) -> Iterator[list[pd.DataFrame]]:
    code = f"""
    result <- do.call(rbind, lapply(split(data, data$run), function(one) {{
      imp <- mice::mice(one[-1], m = {M}, method = {method}, seed = one$run[1], printFlag = FALSE)
      cbind(run = one$run[1], mice::complete(imp, "long"))
    }}))"""
    stacked = pd.concat(samples, names=["run", None]).reset_index("run")
    completed = run_r(code, stacked).groupby("run")
    for (_, long), sample in zip(completed, samples.values(), strict=True):
        kinds = sample.select_dtypes("category").dtypes.to_dict()
        tables = (table[sample.columns].astype(kinds) for _, table in long.groupby(".imp"))
        yield [table.reset_index(drop=True) for table in tables]


IMPUTERS: dict[str, Imputer] = {
    "bayesimp": by_bayesimp,
    "analysis": by_bayesimp,
    "pmm": partial(by_mice, method="NULL"),
    "cart": partial(by_mice, method='"cart"'),
}


def score(population: Population, full: pd.DataFrame, tables: list[pd.DataFrame]) -> dict[str, Any]:
    before, after = pooled(population, [full]), pooled(population, tables)
    return {
        "covers": after.covers.mean(),
        "complete_covers": before.covers.mean(),
        "difference": (after.estimate - before.estimate).to_dict(),
        "std_error": after.std_error.to_dict(),
        "width": (after.std_error / before.std_error).mean(),
        "energy": np.mean([population.energy(full, table) for table in tables]),
    }


def measure(population: Population, imputer: Imputer, runs: int, kept: Path) -> pd.DataFrame:
    """Run r takes its sample, and its imputations, from seed r."""
    scores = list(map(json.loads, kept.read_text().splitlines())) if kept.exists() else []
    for first in range(len(scores), runs, _BATCH):
        numbers = range(first, min(first + _BATCH, runs))
        samples = {run: population.sample(np.random.default_rng(run)) for run in numbers}
        completed = imputer({run: holed for run, (_, holed) in samples.items()})
        for (full, _), tables in zip(samples.values(), completed, strict=True):
            scores.append(score(population, full, tables))
            with kept.open("a") as file:
                print(json.dumps(scores[-1]), file=file)
    return pd.DataFrame(scores[:runs])


def summary(scores: pd.DataFrame) -> list[str]:
    """Bias is the mean difference from the complete sample's estimate, in standard errors."""
    difference, error = (pd.DataFrame(list(scores[part])) for part in ("difference", "std_error"))
    bias = (difference.mean() / error.mean()).abs()
    return [
        f"{scores.complete_covers.mean():.3f}",
        f"{scores.covers.mean():.3f}",
        f"{bias.max():.2f} ({bias.idxmax()})",
        f"{scores.width.mean():.2f}",
        f"{1000 * scores.energy.mean():.2f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(POPULATIONS))
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--imputers", nargs="+", choices=IMPUTERS, default=["bayesimp"])
    parser.add_argument("--results", type=Path)
    arguments = parser.parse_args()
    folder = arguments.results or Path(tempfile.mkdtemp())
    folder.mkdir(parents=True, exist_ok=True)
    print("| Population | Imputer | Complete | Coverage | Worst bias | Width | Energy |")
    print("|---" * 7 + "|")
    for name in arguments.names:
        population = POPULATIONS[name]()
        for imputer in arguments.imputers:
            kept = folder / f"{name}-{imputer}.jsonl"
            stated = {"analysis": population.formula} if imputer == "analysis" else {}
            row = summary(
                measure(population, partial(IMPUTERS[imputer], **stated), arguments.runs, kept)
            )
            print("|", " | ".join([f"`{name}`", imputer, *row]), "|", flush=True)


if __name__ == "__main__":
    main()
