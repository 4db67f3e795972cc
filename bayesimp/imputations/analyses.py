"""Analysing the completed tables."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bayesimp.imputations.tables import Tables

if TYPE_CHECKING:
    from bayesimp.analysis.pooling import Pooled


class Analyses(Tables):
    def fit(self, formula: str, family: str = "gaussian") -> Pooled:
        """Fit a "gaussian", "logistic" or "poisson" regression to every table, and pool."""
        from bayesimp.analysis.model_data import ModelData
        from bayesimp.analysis.regression import pooled_regression

        return pooled_regression(ModelData(formula, self._table, self._filled, self._m), family)
