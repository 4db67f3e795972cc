"""The result of a run."""

from __future__ import annotations

import operator
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import astuple
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesimp.diagnostics import inference_data
from bayesimp.diagnostics.verdict import Verdict, judge
from bayesimp.errors import InputError
from bayesimp.methods.base import Description, Method, Result
from bayesimp.plan.variables import Variables

if TYPE_CHECKING:
    from bayesimp.analysis.pooling import Pooled


class Imputations(Sequence[Any]):
    """m completed tables, built on demand, and the record of how they were made."""

    def __init__(
        self,
        variables: Variables,
        method: Method,
        result: Result,
        cells: dict[int, np.ndarray],
        m: int,
        seed: int,
    ) -> None:
        """`cells` gives, by position, an (m, missing cells) array. NaN stays missing."""
        self._variables, self._table, self._method = variables, variables.table, method
        self._result, self._filled, self._m, self._seed = result, cells, m, seed

    def __len__(self) -> int:
        return self._m

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[i] for i in range(self._m)[index]]
        if not -self._m <= operator.index(index) < self._m:
            raise IndexError(f"There are {self._m} completed tables, numbered from 0.")
        return self._table.completed(self._cells(index))

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(self._m))

    def _cells(self, index: int) -> dict[int, np.ndarray]:
        return {position: cells[index] for position, cells in self._filled.items()}

    def _versions(self, include_original: bool) -> Iterator[tuple[int, dict[int, np.ndarray]]]:
        if include_original:
            yield 0, {}
        yield from ((index + 1, self._cells(index)) for index in range(self._m))

    def long(self, include_original: bool = False) -> Any:
        """All the tables stacked. `.imp` numbers them and `.id` their rows, both from 1.

        `include_original` puts the incomplete table first, as imputation 0.
        """
        return self._table.stacked(self._versions(include_original))

    @property
    def seed(self) -> int:
        return self._seed

    @property
    def sweeps(self) -> int:
        return self._result.sweeps

    @property
    def plan(self) -> pd.DataFrame:
        """Each column's count of missing cells, its model, and the reason for it."""
        table, rows = self._table, []
        for position in range(len(table.labels)):
            reason = self._variables.selection.set_aside.get(position, "complete: a predictor only")
            model = self._result.descriptions.get(position)
            rows.append(
                {"missing": table.count_missing(position), "reason": reason}
                | (model._asdict() if model else {})
            )
        index = pd.Index(table.labels, name="column", tupleize_cols=False)
        return pd.DataFrame(rows, index, ["missing", *Description._fields])

    @property
    def events(self) -> pd.DataFrame:
        """Everything that was repaired or fell back, by column."""
        rows = [
            astuple(event) for event in (*self._variables.selection.events, *self._result.events)
        ]
        return pd.DataFrame(rows, columns=["column", "event", "detail"])

    @property
    def _traces(self) -> dict[Hashable, np.ndarray]:
        return {self._table.labels[position]: t for position, t in self._result.traces.items()}

    @property
    def convergence(self) -> Verdict:
        """Whether the chains agree. It prints as one sentence."""
        if self._result.ending is not None:
            return Verdict(*self._result.ending)
        return judge(self._traces, self.sweeps)

    def diagnostics(self) -> pd.DataFrame:
        """ArviZ's `r_hat` and `ess_bulk` for the mean and spread of each column's imputations."""
        return inference_data.diagnostics(self._traces)

    def to_arviz(self) -> Any:
        """The traces and parameter draws, with the first third of the sweeps as warm-up."""
        if not self._traces:
            raise InputError("Nothing was sampled in this run, so there are no draws for ArviZ.")
        return inference_data.to_arviz(self._traces, self._result.parameters)

    def fit(self, formula: str, family: str = "gaussian") -> Pooled:
        """Fit a "gaussian", "logistic" or "poisson" regression to every table, and pool."""
        from bayesimp.analysis.model_data import ModelData
        from bayesimp.analysis.regression import pooled_regression

        return pooled_regression(ModelData(formula, self._table, self._filled, self._m), family)

    def __repr__(self) -> str:
        filled = sum(cells.shape[1] for cells in self._filled.values())
        return (
            f"{self._m} imputations of {filled:,} cells in {len(self._filled)} columns of "
            f"{len(self._table):,} rows (seed {self.seed})\n{self.convergence}"
        )
