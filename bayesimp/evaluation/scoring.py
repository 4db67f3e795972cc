"""What one method makes of one trial."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesimp.analysis.pooling import Pooled, pool_estimates
from bayesimp.api import impute
from bayesimp.errors import InputError
from bayesimp.evaluation.cell_scores import (
    as_numbers,
    energy_distance,
    err_c,
    is_number,
    mse_cor,
    nrmse,
)
from bayesimp.evaluation.testbed import HiddenCells, Testbed
from bayesimp.imputations import Imputations

_KEPT = ["estimate", "std_error", "conf_low", "conf_high"]


@dataclass(frozen=True, eq=False)
class Analyst:
    """Runs the user's analysis, or else estimates the mean of each column that loses cells."""

    testbed: Testbed
    analysis: Callable[[Imputations], Pooled] | None
    derived: Mapping[Hashable, str] | None

    @cached_property
    def truth(self) -> pd.DataFrame:
        frame = self.testbed.frame
        return self._summary(self._unimputed(frame, frame))

    def of_imputations(self, imp: Imputations, tables: list, full: pd.DataFrame) -> pd.DataFrame:
        return self._checked(self.analysis(imp) if self.analysis else self._means(tables, full))

    def of_complete_cases(self, table: pd.DataFrame, full: pd.DataFrame) -> pd.DataFrame:
        return self._checked(self._unimputed(table, full))

    def _unimputed(self, table: pd.DataFrame, full: pd.DataFrame) -> Pooled:
        """Two equal tables pool to the analysis of one."""
        if self.analysis is None:
            return self._means([table, table], full)
        rows = table.dropna(subset=self.testbed.needed)
        if rows.empty:
            raise InputError("No row is complete.")
        ignore = self.testbed.unused if self.derived else list(rows.columns)
        return self.analysis(impute(rows, m=2, ignore=ignore, derived=self.derived))

    @staticmethod
    def _summary(pooled: Pooled) -> pd.DataFrame:
        if not isinstance(pooled, Pooled):
            raise InputError("analysis must return a pooled result, as imp.fit and bi.pool do.")
        return pooled.summary()[_KEPT]

    def _checked(self, pooled: Pooled) -> pd.DataFrame:
        summary = self._summary(pooled)
        if not summary.index.equals(self.truth.index):
            raise InputError("The analysis has other terms, probably for want of a rare category.")
        return summary

    @cached_property
    def _commonest(self) -> dict[Hashable, Any]:
        """A category has no mean, so the share of its commonest level stands in."""
        columns = self.testbed.frame[self.testbed.losing].items()
        return {name: s.value_counts().idxmax() for name, s in columns if not is_number(s)}

    def _means(self, tables: Sequence[pd.DataFrame], full: pd.DataFrame) -> Pooled:
        """Over the rows in which `full` has a value, since only their mean is known."""
        terms, estimates, variances, counts = [], [], [], []
        for label in self.testbed.losing:
            known = full[label].notna().to_numpy()
            columns = [table[label][known].dropna() for table in tables]
            counts.append(min(map(len, columns)))
            if counts[-1] < 2:
                raise InputError(f"{label!r} has fewer than 2 values left.")
            if label in self._commonest:
                terms.append(f"{label}[{self._commonest[label]}]")
                values = [(column == self._commonest[label]).to_numpy(float) for column in columns]
            else:
                terms.append(str(label))
                values = list(map(as_numbers, columns))
            estimates.append([v.mean() for v in values])
            variances.append([v.var(ddof=1) / len(v) for v in values])
        q, u = np.transpose(estimates), np.transpose(variances)
        return pool_estimates(q, u, min(counts) - 1, terms=terms)


def score_cells(
    testbed: Testbed, trial: HiddenCells, tables: list[pd.DataFrame]
) -> dict[str, float]:
    """Cells are scored by the imputations' consensus: the noise in each one is no fault."""
    guessed, true = {}, {}
    for label in testbed.losing:
        numeric, columns = is_number(trial.full[label]), [table[label] for table in tables]
        if numeric:
            true[label] = as_numbers(trial.full[label])
            guessed[label] = pd.DataFrame(np.transpose(list(map(as_numbers, columns)))).mean(axis=1)
        else:
            true[label], guessed[label] = trial.full[label].astype("category"), _mode(columns)
    full = pd.DataFrame(true)
    hidden = trial.incomplete[testbed.losing].isna().to_numpy() & trial.single[:, None]
    scored = full, full.mask(hidden), pd.DataFrame(guessed)
    before = trial.full[testbed.used]
    return {
        "nrmse": nrmse(*scored),
        "err_c": err_c(*scored),
        "mse_cor": mse_cor(before, before, tables[0][testbed.used]),
        "energy": energy_distance(before, before, tables[0][testbed.used]),
    }


def _mode(columns: list[pd.Series]) -> pd.Series:
    codes, levels = pd.factorize(pd.concat(columns).astype(object))
    by_table = codes.reshape(len(columns), -1)
    votes = np.array([((by_table == one) & (one >= 0)).sum(axis=0) for one in by_table])
    winners = np.take_along_axis(by_table, votes.argmax(axis=0)[None], axis=0)[0]
    return pd.Series(np.append(levels.to_numpy(), [None])[winners], dtype=object)
