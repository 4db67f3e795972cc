"""How often pooled 95% intervals hold the truth, with no options but a study's own.

python -m benchmarks.interval_coverage [NAME ...] [--runs 2000] [--robust] [--method NAME]
    [--precision float32] [--m 10]
"""

from __future__ import annotations

import argparse
import warnings
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

import bayesimp as bi
from benchmarks.analyses import STUDIES
from benchmarks.more_scenarios import DIRTY, MORE, Scenario
from benchmarks.scenarios import CLEAN, CONTAMINATED

GROUPS = {
    "clean": CLEAN,
    "more": MORE,
    "watches": CONTAMINATED,
    "dirty": DIRTY,
    "analyses": STUDIES,
}
SCENARIOS = {name: draw for group in GROUPS.values() for name, draw in group.items()}


def measure(draw: Scenario, runs: int, m: int = 10, **options: Any) -> dict[str, Any]:
    rows, models, converged = [], Counter(), 0
    for run in range(runs):
        sample = draw(np.random.default_rng(run))
        own = getattr(sample, "options", {})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bi.ImputationWarning)
            imp = bi.impute(sample.data, m=m, seed=run, progress=False, **options, **own)
        converged += bool(imp.convergence.converged)
        estimates, variances = zip(*map(sample.estimate, imp), strict=True)
        errors = np.subtract(estimates, sample.truth)
        rows.append(bi.pool_estimates(errors, variances, sample.df_complete).summary())
        models.update(imp.plan.dropna()[["family", "transform", "draw"]].itertuples(False, None))
    found = pd.concat(rows)
    return {
        "coverage": ((found.conf_low <= 0) & (found.conf_high >= 0)).mean(),
        "bias": found.estimate.mean() / found.std_error.mean(),
        "width": (found.conf_high - found.conf_low).mean(),
        "converged": converged / runs,
        "models": models,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["clean"], help=f"from {[*GROUPS, *SCENARIOS]}")
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--m", type=int, default=10)
    parser.add_argument("--robust", action="store_true")
    parser.add_argument("--method", default="srmi")
    parser.add_argument("--precision", choices=["float64", "float32"], default="float64")
    arguments = parser.parse_args()
    print(
        "| Scenario | Coverage | Bias / SE | Width | Converged | Commonest models |\n"
        + "|---" * 6
        + "|"
    )
    for name in (n for given in arguments.names for n in GROUPS.get(given, [given])):
        options = {key: vars(arguments)[key] for key in ("m", "robust", "method", "precision")}
        if name in CONTAMINATED:
            options["models"] = {"price": bi.Model(formula="age * type")}
        result = measure(SCENARIOS[name], arguments.runs, **options)
        total = result["models"].total()
        commonest = result["models"].most_common(3)
        models = "; ".join(f"{' '.join(model)} {count / total:.0%}" for model, count in commonest)
        print(
            f"| `{name}` | {result['coverage']:.3f} | {result['bias']:+.2f} "
            f"| {result['width']:.3g} | {result['converged']:.0%} | {models} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
