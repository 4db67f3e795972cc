"""What a user waits for when little or nothing is compiled. `speed` prints these tables too.

python -m benchmarks.first_calls [--pythons PATH ...]

Times are of the clock. Each of the `--pythons` needs bayesimp, with its bytecode compiled.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import real_holes
from benchmarks.peers import has_r_package
from benchmarks.workloads import survey

_MOST_ROWS = 1000
_MICE = """x <- mice::mice(read.csv('{}', stringsAsFactors = TRUE, na.strings = ''), m = 20,
  maxit = 10, printFlag = FALSE); write.csv(mice::complete(x, 'long'), '{}')"""
_STATED = """
import sys, time, pandas as pd, bayesimp as bi
table = pd.read_csv(sys.argv[1])
models = {"x1": bi.Model(formula="x0 * binary0 + x2"), "x2": bi.Model(bounds=("x0 - 6", 20))}
impute, options = bi.impute, dict(models=models, derived={"ratio": "x1 / x2"}, progress=False)
def timed(call):
    started, result = time.perf_counter(), call()
    print(time.perf_counter() - started)
    return result
imp = timed(lambda: impute(table[:240], seed=1, **options))
timed(lambda: imp.transform(table[240:]))
timed(lambda: impute(table[:240], seed=1, **options))
"""


def _run(command: Sequence[object], cache: Path) -> tuple[float, str]:
    """Its seconds, or NaN if it fails; and what it printed."""
    started, environment = time.perf_counter(), os.environ | {"BAYESIMP_CACHE_DIR": str(cache)}
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, env=environment)
    return np.nan if done.returncode else time.perf_counter() - started, done.stdout


def _small_real_tables() -> dict[str, pd.DataFrame]:
    """Without their row labels, which mice would take for a factor."""
    tables = {}
    for name in real_holes.TABLES:
        if (table := real_holes.load(name)) is not None and len(table) < _MOST_ROWS:
            labels = [c for c in table.select_dtypes(exclude="number") if table[c].is_unique]
            tables[name] = table.drop(columns=["rownames", *labels])
    return tables


def time_commands(pythons: Sequence[str], folder: Path) -> None:
    """Whole processes from CSV to CSV: with an empty cache, and with that of the tables before."""
    source, out, rows = folder / "in.csv", folder / "out.csv", []
    own = "".join(f" First, {i} | In turn, {i} | Compiled, {i} |" for i in range(len(pythons)))
    print(f"\n| Table | mice |{own}\n" + "|---" * (2 + 3 * len(pythons)) + "|")
    for number, (name, table) in enumerate(_small_real_tables().items()):
        table.to_csv(source, index=False)
        mice = ["Rscript", "-e", _MICE.format(source, out)]
        row = [_run(mice, folder)[0] if has_r_package("mice") else np.nan]
        for index, python in enumerate(pythons):
            command = [python, "-m", "bayesimp", "impute", source, "-o", out, "--seed", 1]
            shared = folder / f"shared{index}"
            before = len(list(shared.glob("*")))
            row += [_run(command, folder / f"empty{index}-{number}")[0], _run(command, shared)[0]]
            row.append(len(list(shared.glob("*"))) - before)
        rows.append(row)
        print(f"| `{name}` | {' | '.join(f'{figure:.3g}' for figure in row)} |", flush=True)
    found = np.array(rows)
    for index, python in enumerate(pythons):
        first, again = (found[:, 3 * index + place] / found[:, 0] for place in (1, 2))
        print(
            f"{index} is {python}. Over mice's time, a first command takes "
            f"{np.nanmedian(first):.2f} at the median and {np.nanmax(first):.2f} at most; in "
            f"turn, {np.nanmedian(again):.2f} and {np.nanmax(again):.2f}."
        )


def time_stated_models(python: str, folder: Path) -> None:
    kept = ["x0", "x1", "x2", "binary0", "nominal0", "count0", "income"]
    table = survey(np.random.default_rng(0), 248)[kept]
    table.assign(ratio=table.x1 / table.x2).to_csv(source := folder / "stated.csv", index=False)
    printed = _run([python, "-c", _STATED, source], folder / "stated")[1]
    cold, transform, warm = map(float, printed.split())
    print(
        f"240 × 8, mixed, with a formula, bounds and a derived column: {cold:.1f} s cold and "
        f"{warm:.1f} s warm. The first transform of 8 rows: {transform:.1f} s."
    )


def main(pythons: Sequence[str] = (sys.executable,)) -> None:
    with tempfile.TemporaryDirectory() as folder:
        time_stated_models(pythons[0], Path(folder))
        time_commands(pythons, Path(folder))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pythons", nargs="+", default=[sys.executable])
    main(parser.parse_args().pythons)
