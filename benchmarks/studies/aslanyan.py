"""Aslanyan: OLS and MM on Boston after single and multiple imputation, clean and contaminated."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

import bayesimp as bi
from bayesimp.evaluation import measures
from benchmarks.studies.datasets import boston
from benchmarks.studies.harness import OURS, Found, Study, intervals, main, unimputed

M = 5
FITS = {"OLS": False, "MM": True}


class Sample(NamedTuple):
    full: pd.DataFrame
    data: pd.DataFrame


def draw(rows: int, share: float, mechanism: str, dirty: bool, rng: np.random.Generator) -> Sample:
    """With replacement, so that the fit to all 506 tracts is a population's."""
    full = boston().sample(rows, replace=True, random_state=rng, ignore_index=True)
    if dirty:
        full.iloc[: rows // 4] = rng.normal(100, 0.25, (rows // 4, full.shape[1]))
    # The paper uses mice's ampute, which by default hides one cell in this share of the rows.
    holes = {"patterns": list(full.columns[1:]), "per": "rows", "mechanism": mechanism}
    return Sample(full, bi.ampute(full, share, **holes, seed=rng))


def regressions(imp: bi.Imputations) -> Found:
    response, *predictors = boston().columns
    found: Found = {}
    for fit, robust in FITS.items():
        found |= intervals(imp.fit(f"{response} ~ {' + '.join(predictors)}", robust=robust), fit)
    return found


def single(sample: Sample, seed: int) -> Found:
    return regressions(unimputed(bi.impute(sample.data, m=1, seed=seed, method="irmi")[0]))


def multiple(sample: Sample, seed: int, **options: object) -> Found:
    return regressions(bi.impute(sample.data, m=M, seed=seed, **options))


@cache
def truth() -> dict[str, np.ndarray]:
    return {name: np.array(values) for name, values in regressions(unimputed(boston())).items()}


def scores(fit: str) -> dict[str, Callable]:
    estimate, error, low, high = (fit + name for name in ("estimate", "se", "low", "high"))
    return {
        f"Coverage, {fit}": lambda f: measures.coverage(f[low], f[high], truth()[estimate]),
        f"Bias in SEs, {fit}": lambda f: measures.absolute_bias(
            f[estimate] / truth()[error], truth()[estimate] / truth()[error]
        ),
        f"Relative SE, {fit}": lambda f: measures.relative_std_error(f[error], truth()[error]),
    }


_GRID = product((100, 400), (False, True), ("MCAR", "MAR", "MNAR"), (0.1, 0.2, 0.3, 0.5))
STUDIES = [
    Study(
        "Boston",
        {
            f"n = {rows}, {share:.0%} {mechanism}{', outliers' * dirty}": partial(
                draw, rows, share, mechanism, dirty
            )
            for rows, dirty, mechanism, share in _GRID
        },
        {
            "before deletion": lambda sample, seed: regressions(unimputed(sample.full)),
            "irmi, single": single,
            "irmi, multiple": partial(multiple, method="irmi"),
            **{name: partial(multiple, **options) for name, options in OURS.items()},
        },
        scores("OLS") | scores("MM"),
    )
]

if __name__ == "__main__":
    main(STUDIES, __doc__, runs=100)
    whole = {fit: truth()[f"{fit}estimate"] for fit in FITS}
    print(pd.DataFrame(whole, ["Intercept", *boston().columns[1:]]).round(4))
