"""How often pooled 95% intervals hold the truth, at m = 10. Only `watches` gets a formula.

python -m benchmarks.interval_coverage [NAME ...] [--runs 2000] [--robust] [--method NAME]
    [--precision float32]
"""

from __future__ import annotations

import argparse
import warnings
from collections import Counter
from typing import Any

import numpy as np

import bayesimp as bi
from benchmarks.more_scenarios import DIRTY, MORE, Scenario
from benchmarks.scenarios import CLEAN, CONTAMINATED

GROUPS = {"clean": CLEAN, "more": MORE, "watches": CONTAMINATED, "dirty": DIRTY}
SCENARIOS = {name: draw for group in GROUPS.values() for name, draw in group.items()}


def measure(draw: Scenario, runs: int, **options: Any) -> dict[str, Any]:
    covered, errors, models = 0, [], Counter()
    for run in range(runs):
        sample = draw(np.random.default_rng(run))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bi.ImputationWarning)
            imp = bi.impute(sample.data, m=10, seed=run, progress=False, **options)
        estimates, variances = zip(*map(sample.estimate, imp), strict=True)
        row = bi.pool_estimates(estimates, variances, sample.df_complete).summary().iloc[0]
        covered += row["conf_low"] <= sample.truth <= row["conf_high"]
        errors.append(row["estimate"] - sample.truth)
        models.update(imp.plan.dropna()[["family", "transform", "draw"]].itertuples(False, None))
    return {"coverage": covered / runs, "bias": np.mean(errors) / np.std(errors), "models": models}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["clean"], help=f"from {[*GROUPS, *SCENARIOS]}")
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--robust", action="store_true")
    parser.add_argument("--method", default="srmi")
    parser.add_argument("--precision", choices=["float64", "float32"], default="float64")
    arguments = parser.parse_args()
    print("| Scenario | Coverage | Bias / SD | Commonest models |\n|---|---|---|---|")
    for name in (n for given in arguments.names for n in GROUPS.get(given, [given])):
        options = {key: vars(arguments)[key] for key in ("robust", "method", "precision")}
        if name in CONTAMINATED:
            options["models"] = {"price": bi.Model(formula="age * type")}
        result = measure(SCENARIOS[name], arguments.runs, **options)
        total = result["models"].total()
        commonest = result["models"].most_common(3)
        models = "; ".join(f"{' '.join(model)} {count / total:.0%}" for model, count in commonest)
        print(
            f"| `{name}` | {result['coverage']:.3f} | {result['bias']:+.2f} | {models} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
