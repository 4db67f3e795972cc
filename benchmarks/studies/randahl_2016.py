"""Randahl (2016): a regression on abalone and iris with holes in its three predictors."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product

import numpy as np
import pandas as pd

import bayesimp as bi
from bayesimp.evaluation import measures
from benchmarks.peers import run_r
from benchmarks.studies import datasets
from benchmarks.studies.harness import (
    OURS,
    Batched,
    Found,
    Store,
    Study,
    intervals,
    main,
    stacked,
    unimputed,
)

M = 5
PEERS = {
    "mice": f'mice::complete(mice::mice(table, m = {M}, printFlag = FALSE), "all")',
    "Amelia": f"Amelia::amelia(table, m = {M}, noms = factors, p2s = 0)$imputations",
}
_FITS = """
factors <- if (any(sapply(data, is.factor))) names(Filter(is.factor, data))
result <- do.call(rbind, lapply(split(data[-1], data$run), function(table)
  t(sapply({imputations}, function(completed) {{
    fit <- lm({formula}, completed)
    unname(c(coef(fit), diag(vcov(fit))))
  }}))))
"""


@dataclass(frozen=True)
class Design:
    load: Callable[[], pd.DataFrame]
    response: str
    predictors: tuple[str, ...]
    auxiliary: str  # what the holes depend on under MAR

    @property
    def formula(self) -> str:
        return f"{self.response} ~ {' + '.join(self.predictors)}"

    @cached_property
    def truth(self) -> pd.DataFrame:
        return unimputed(self.load()).fit(self.formula).summary()

    def amputed(self, share: float, mechanism: str, rng: np.random.Generator) -> pd.DataFrame:
        weights = {self.auxiliary: 1} if mechanism == "MAR" else None
        shares = dict.fromkeys(self.predictors, share)
        return bi.ampute(self.load(), shares, mechanism=mechanism, weights=weights, seed=rng)

    def ours(self, data: pd.DataFrame, seed: int, **options: object) -> Found:
        return intervals(bi.impute(data, m=M, seed=seed, **options).fit(self.formula))

    def in_r(self, imputations: str, samples: list[pd.DataFrame]) -> Iterator[Found]:
        tables = pd.concat(dict(enumerate(samples)), names=["run"]).reset_index("run")
        fits = run_r(_FITS.format(imputations=imputations, formula=self.formula), tables)
        terms = len(self.truth)
        for one in fits.to_numpy().reshape(len(samples), M, 2, terms):
            yield intervals(bi.pool_estimates(one[:, 0], one[:, 1], len(samples[0]) - terms))

    def study(self, name: str) -> Study:
        methods = {method: {"method": method} for method in ("raoul", "emb", "da")} | OURS
        return Study(
            name,
            {
                f"{share:.0%} {mechanism}": partial(self.amputed, share, mechanism)
                for mechanism, share in product(("MCAR", "MAR", "MNAR"), (0.1, 0.2, 0.4))
            },
            {
                "complete cases": lambda data, seed: intervals(unimputed(data).fit(self.formula)),
                **{peer: Batched(partial(self.in_r, code)) for peer, code in PEERS.items()},
                **{label: partial(self.ours, **options) for label, options in methods.items()},
            },
            {
                "Miss rate": lambda f: measures.miss_rate(
                    f["low"], f["high"], self.truth["estimate"]
                ),
                "Relative RMSE": lambda f: measures.relative_rmse(
                    f["estimate"], self.truth["estimate"]
                ),
                "Relative SE": lambda f: measures.relative_std_error(
                    f["se"], self.truth["std_error"]
                ),
            },
        )


DESIGNS = {
    "abalone": Design(datasets.abalone, "rings", ("diameter", "height", "whole_weight"), "length"),
    "iris": Design(
        datasets.iris, "Sepal.Length", ("Sepal.Width", "Petal.Length", "Petal.Width"), "Species"
    ),
}
STUDIES = [design.study(name) for name, design in DESIGNS.items()]


def print_paired_differences(store: Store) -> None:
    """On the same tables, a difference of miss rates is known better than either rate."""
    for study in STUDIES:
        for case, peer in product(study.cases, PEERS):
            both = [store.found[study.name, case, method] for method in ("default", peer)]
            pairs = [pair for pair in zip(*both, strict=False) if "failure" not in pair[0]]
            if pairs:
                true = DESIGNS[study.name].truth["estimate"].to_numpy()
                sides = (stacked(list(side)) for side in zip(*pairs, strict=True))
                ours, theirs = (1.0 * ((true < f["low"]) | (f["high"] < true)) for f in sides)
                gap = measures.average(ours - theirs)
                print(f"{study.name}, {case}: default − {peer} = {gap:+.3f} ({len(pairs)})")


if __name__ == "__main__":
    print_paired_differences(main(STUDIES, __doc__, runs=1000))
