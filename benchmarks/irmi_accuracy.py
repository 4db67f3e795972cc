"""IRMI beside IMI and VIM's irmi, on the outlier design of Templ et al. (2011, 5.4).

python -m benchmarks.irmi_accuracy [--runs 40]
"""

from __future__ import annotations

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.special import ndtr

import bayesimp as bi
from bayesimp.evaluation.cell_scores import err_c, err_s
from benchmarks.peers import run_r

BINARY = ["b1", "b2"]
# The paper gives four shares for its five columns. The last is repeated.
_MISSING = {"x1": 0.1, "x2": 0.06, "b1": 0.05, "b2": 0.04, "semi": 0.04}

_VIM = """
result <- do.call(rbind, lapply(split(data[-1], data$run), function(table) tryCatch(
  suppressWarnings(VIM::irmi(table, robust = TRUE, mixed = "semi", noise = NOISE, imp_var = FALSE)),
  error = function(e) table)))
"""


def outlier_design(
    rng: np.random.Generator, share: float, covariance: float, rows: int = 500
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The full table, and the one with holes, which are all in its clean rows."""

    def normal(count: int, mean: list[float], between: float) -> np.ndarray:
        return rng.multivariate_normal(mean, between + (1 - between) * np.eye(6), count)

    bad = round(share * rows)
    clean, shifted = [10.0] * 6, [5.0, 15.0] + [10.0] * 4
    latent = np.r_[
        normal(rows - bad, clean, covariance), normal(bad, shifted, min(covariance, 0.5))
    ]
    on = rng.random((rows, 3)) < ndtr(latent[:, 2:5] - 10)
    full = pd.DataFrame({"x1": latent[:, 0], "x2": latent[:, 1], "semi": on[:, 2] * latent[:, 5]})
    full[BINARY] = np.where(on[:, :2], "yes", "no")
    holes = pd.DataFrame(False, full.index, full.columns)
    for column, rate in _MISSING.items():
        holes.loc[rng.choice(rows - bad, round(rate * rows), replace=False), column] = True
    return full, full.mask(holes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=40)
    parser.add_argument("--noise", action="store_true", help="with the last pass's noise")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bi.ImputationWarning)
    print(
        "| Covariance | Outliers | err_s: IRMI | IMI | VIM | IRMI − VIM | err_c: IRMI | IMI | VIM |"
    )
    print("|---" * 9 + "|")
    for covariance, share in ((c, s) for c in (0.9, 0.4) for s in (0, 0.1, 0.2, 0.3)):
        samples = [
            outlier_design(np.random.default_rng(r), share, covariance)
            for r in range(arguments.runs)
        ]
        stacked = pd.concat(
            [data.assign(run=run)[["run", *data]] for run, (_, data) in enumerate(samples)]
        )
        theirs = run_r(_VIM.replace("NOISE", str(arguments.noise).upper()), stacked)
        methods = [bi.IRMI(estimator=name, noise=float(arguments.noise)) for name in ("mm", "ml")]
        found = []
        for run, (full, data) in enumerate(samples):
            ours = [bi.impute(data, m=1, seed=run, method=method)[0] for method in methods]
            tables = [*ours, theirs.iloc[run * len(data) :][: len(data)]]
            found.append([[err(full, data, table) for err in (err_s, err_c)] for table in tables])
        scores = np.array([row for row in found if not np.isnan(row).any()])
        gap, (numbers, binary) = scores[:, 0, 0] - scores[:, 2, 0], scores.mean(axis=0).T
        cells = [
            *(f"{e:.4f}" for e in numbers),
            f"{gap.mean():+.4f} ± {gap.std() / len(gap) ** 0.5:.4f}",
        ]
        cells += [f"{e:.3f}" for e in binary]
        failed = f" (VIM failed on {len(found) - len(scores)})" * (len(found) > len(scores))
        print(f"| {covariance} | {share:.0%}{failed} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
