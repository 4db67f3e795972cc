"""Time the workloads beside every peer that is installed, and print the tables of docs/evidence.md.

python -m benchmarks.speed [CASE ...] [--device cpu|gpu] [--precision float32] [--peers NAME ...]

Each of our timings has a process of its own, which gives the cold time and the peak memory too.
"""

from __future__ import annotations

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import bayesimp as bi
from benchmarks import first_calls
from benchmarks.speed_peers import PEERS
from benchmarks.workloads import WORKLOADS

M, SWEEPS = 20, 10


class Case(NamedTuple):
    workload: str
    peers: tuple[str, ...] = ()
    options: Callable[[pd.DataFrame], dict[str, Any]] = lambda table: {}
    rows: int | None = None
    per: str = "sweep of one chain"
    against: str | None = None  # an earlier case, which this one is also compared with


def _in_waves(table: pd.DataFrame) -> dict[str, Any]:
    return {"panel": bi.Panel("unit", "wave", lags=1, leads=1)}


_NORMAL, _PMM = "pystatistics normal", "pystatistics PMM"
CASES = {
    "small": Case("small", (_NORMAL, "mice", "scikit-learn")),
    "survey": Case("survey", (_PMM, "mice")),
    "panel": Case("panel", (_NORMAL, "mice", "scikit-learn", "statsmodels")),
    "million": Case("panel", rows=1_000_000, against="panel"),
    "panel_pmm": Case(
        "panel", (_PMM,), lambda t: {"models": dict.fromkeys(t, bi.Model(draw="pmm"))}
    ),
    "wide": Case("wide", (_NORMAL, "mice")),
    "outliers_irmi": Case(
        "outliers", ("VIM",), lambda t: {"method": bi.IRMI(noise=0), "sweeps": "auto"}, per="sweep"
    ),
    "outliers_robust": Case("outliers", (), lambda t: {"robust": True, "m": 4}),
    "panel_emb": Case(
        "panel",
        ("Amelia",),
        lambda t: {"method": "emb", "sweeps": "auto", "m": 2},
        per="imputation",
    ),
    "interaction": Case("interaction", ("smcfcs linear",), lambda t: {"analysis": "y ~ a * b + c"}),
    "survival": Case(
        "survival", ("smcfcs Cox",), lambda t: {"analysis": "Surv(time, event) ~ a + b + c"}
    ),
    "schools": Case(
        "schools", ("jomo",), lambda t: {"analysis": "y ~ a + b + c + (1 + a | school)"}
    ),
    "levels": Case("levels"),
    "census": Case("census", ("mice",), lambda t: {"sweeps": "auto"}),
    "waves_flat": Case("waves"),
    "waves": Case("waves", (), _in_waves, against="waves_flat"),
}


def table_of(case: Case) -> pd.DataFrame:
    return WORKLOADS[case.workload](
        np.random.default_rng(0), **({"rows": case.rows} if case.rows else {})
    )


def _peak_bytes() -> int:
    # On Linux, getrusage also counts the peak of the process that started this one.
    if (status := Path("/proc/self/status")).exists():
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def time_ourselves(name: str, folder: str, precision: str) -> dict[str, float]:
    """Cold is the whole call with nothing compiled. A short call does the compiling.

    The CPU time is that of both calls, and so a little more than a cold call's.
    """
    from bayesimp.compilation import compiling

    bi.disable_cache()
    case, table = CASES[name], pd.read_pickle(Path(folder, "table.pickle"))
    options = {"m": M, "sweeps": SWEEPS, "seed": 1, "progress": False} | case.options(table)
    options |= {"precision": precision} if "emb" not in name else {}
    compile_, spans = compiling._compiled, []

    def timed_compile(*arguments: Any) -> Any:
        started, program = time.perf_counter(), compile_(*arguments)
        spans.append((started, time.perf_counter()))
        return program

    cpu_before = time.process_time()
    compiling._compiled = timed_compile  # type: ignore[assignment]
    warnings.simplefilter("ignore", bi.ImputationWarning)  # `waves_flat` ignores its units
    bi.impute(table, **options | {"m": 1, "sweeps": 1})
    compiling._compiled = compile_
    # Programs may compile side by side, so each counts only from the end of those before it.
    starts, ends = np.array(sorted(spans)).T
    ends = np.maximum.accumulate(ends)
    spent = ends - np.maximum(starts, np.r_[starts[0], ends[:-1]])
    started = time.perf_counter()
    imp = bi.impute(table, **options)
    warm = time.perf_counter() - started
    units = {"sweep": imp.sweeps, "imputation": len(imp)}.get(case.per, len(imp) * imp.sweeps)
    return {
        "warm": warm,
        "compiling": sum(spent),
        "cpu": time.process_time() - cpu_before,
        "each": warm / units,
        "peak": _peak_bytes() / 1e9,
    }


@cache
def _peer_seconds(peer: str, workload: str) -> float:
    return PEERS[peer].seconds(table_of(Case(workload)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "cases", nargs="*", default=[*CASES, "command"], help=f"from {[*CASES, 'command']}"
    )
    parser.add_argument("--device", choices=["cpu", "gpu"], default="cpu")
    parser.add_argument("--precision", choices=["float64", "float32"], default="float64")
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS))
    parser.add_argument("--inner", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.inner:
        return print(
            json.dumps(time_ourselves(arguments.cases[0], arguments.inner, arguments.precision))
        )
    os.environ["JAX_PLATFORMS"] = {"gpu": "cuda"}.get(arguments.device, "cpu")
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    print(
        "| Case | Warm, s | Cold, s | CPU, s | Peak, GB | Ours, s | Per | Peers, s (times ours) |\n"
        + "|---" * 8
        + "|"
    )
    warm: dict[str, float] = {}
    for name in filter(CASES.__contains__, arguments.cases):
        case = CASES[name]
        with tempfile.TemporaryDirectory() as folder:
            table_of(case).to_pickle(Path(folder, "table.pickle"))
            command = [sys.executable, "-m", "benchmarks.speed", name, "--inner", folder]
            command += ["--precision", arguments.precision]
            ours = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
        peers = {
            p: _peer_seconds(p, case.workload)
            for p in case.peers
            if p in arguments.peers and PEERS[p].installed()
        }
        beside = "; ".join(
            f"{peer} {time:.3g} ({time / ours['each']:.4g}×)" for peer, time in peers.items()
        )
        warm[name] = ours["warm"]
        if case.against in warm:
            beside += f"{warm[name] / warm[case.against]:.3g} times as long as `{case.against}`"
        ours["cold"] = ours["warm"] + ours["compiling"]
        figures = " | ".join(f"{ours[key]:.3g}" for key in ("warm", "cold", "cpu", "peak", "each"))
        print(f"| `{name}` | {figures} | {case.per} | {beside} |", flush=True)
    if "command" in arguments.cases:
        first_calls.main()


if __name__ == "__main__":
    main()
