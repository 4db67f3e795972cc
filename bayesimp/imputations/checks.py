"""Looking at a run."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from bayesimp.diagnostics import inference_data
from bayesimp.diagnostics.verdict import Verdict, judge
from bayesimp.errors import InputError
from bayesimp.imputations.tables import Tables


class Checks(Tables):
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

    def __repr__(self) -> str:
        filled = sum(cells.shape[1] for cells in self._filled.values())
        return (
            f"{self._m} imputations of {filled:,} cells in {len(self._filled)} columns of "
            f"{len(self._table):,} rows (seed {self.seed})\n{self.convergence}"
        )
