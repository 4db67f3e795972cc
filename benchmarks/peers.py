"""Calling R from the benchmarks."""

from __future__ import annotations

import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import pandas as pd


@cache
def has_r_package(name: str) -> bool:
    check = ["Rscript", "-e", f"library({name})"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(check, capture_output=True).returncode
    )


def run_r(code: str, data: pd.DataFrame) -> pd.DataFrame:
    """`code` finds the table as `data`, with text as factors, and leaves a frame in `result`."""
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder, "data.csv"), index=False)
        script = (
            'set.seed(1)\ndata <- read.csv("data.csv", stringsAsFactors = TRUE, na.strings = "")\n'
            f'{code}\nwrite.csv(result, "result.csv", row.names = FALSE)\n'
        )
        Path(folder, "script.R").write_text(script)
        done = subprocess.run(["Rscript", "script.R"], cwd=folder, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"R failed:\n{done.stderr[-2000:]}")
        return pd.read_csv(Path(folder, "result.csv"))
