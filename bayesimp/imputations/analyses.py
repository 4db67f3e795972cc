"""Analysing the completed tables."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from typing import TYPE_CHECKING, Any

from bayesimp.analysis.completed import Completed, Survey
from bayesimp.errors import InputError, listing, warn
from bayesimp.imputations.tables import Tables

if TYPE_CHECKING:
    import pandas as pd

    from bayesimp.analysis.joint import JointTest
    from bayesimp.analysis.model_data import ModelData
    from bayesimp.analysis.pooling import Pooled


class Analyses(Tables):
    @property
    def _completed(self) -> Completed:
        return Completed(self._table, self._filled, self._m)

    def _model_data(
        self, formula: str, weights: Hashable | None = None, cluster: Hashable | None = None
    ) -> ModelData:
        from bayesimp.analysis.model_data import ModelData, read_formula

        data = self._completed
        return ModelData(data, *read_formula(formula, self._table), Survey(data, weights, cluster))

    @property
    def _improper_models(self) -> list[Hashable]:
        """The columns whose own model undoes a proper method."""
        if not (self._method.proper and "models" in self._method.options):
            return []
        models = self._result.descriptions.items()
        return [
            self._table.labels[p] for p, d in models if d.posterior == "none" or d.draw == "mean"
        ]

    def _warn_if_improper(self) -> None:
        if fixed := self._improper_models:
            warn(
                f"The model of {listing(fixed)} draws no parameters or no noise, so intervals are "
                "too narrow. For inference, leave its posterior and draw to the default."
            )
        elif self._filled and not self._method.proper:
            warn(
                f"The method {self._method.name!r} is not proper: its imputations vary too little, "
                "so intervals are too narrow and p-values too small. For inference, impute with "
                "the default method, and robust=True if there are outliers."
            )

    def fit(
        self,
        formula: str,
        family: str = "gaussian",
        robust: bool = False,
        *,
        weights: Hashable | None = None,
        cluster: Hashable | None = None,
    ) -> Pooled:
        """Fit a regression to every table, and pool.

        Args:
            formula: Such as "log(wage) ~ age * sector".
            family: "gaussian", "logistic" or "poisson".
            robust: Resist outliers, by MM or by Cantoni and Ronchetti's quasi-likelihood.
            weights: A column of sampling weights. The standard errors are then a sandwich.
            cluster: A column whose groups are independent of one another, unlike their rows.
        """
        from bayesimp.analysis.regression import pooled_regression

        data = self._model_data(formula, weights, cluster)
        pooled = pooled_regression(data, family, robust, formula)
        self._warn_if_improper()
        return pooled

    def estimate(
        self,
        statistic: str | Callable[[Any], Any],
        *columns: Hashable,
        weights: Hashable | None = None,
        cluster: Hashable | None = None,
    ) -> Pooled:
        """Pool the "mean" or "proportion" of a column, or the "correlation" of two.

        `statistic` may also be a function from a completed table to (estimate, variance), or to
        (estimate, variance, complete-data degrees of freedom).
        """
        from bayesimp.analysis.scalars import named_statistic, own_statistic

        survey = Survey(self._completed, weights, cluster)
        if not callable(statistic):
            pooled = named_statistic(self._completed, statistic, columns, survey)
        elif columns or survey.positions:
            raise InputError("A function gets the whole table. Pick its columns and weights in it.")
        else:
            pooled = own_statistic(statistic, self)
        self._warn_if_improper()
        return pooled

    def compare(self, formula: str, reduced: str, family: str = "gaussian") -> JointTest:
        """The pooled likelihood-ratio test, D3, of a regression against a special case of it."""
        from bayesimp.analysis.comparison import likelihood_ratio

        test = likelihood_ratio(self._model_data(formula), reduced, family)
        self._warn_if_improper()
        return test

    def select(self, formula: str, family: str = "gaussian", robust: bool = False) -> pd.DataFrame:
        """Add the formula's terms one at a time, while the mean BIC over the imputations falls.

        Each step has the `term` added, the mean `bic`, the `share` of imputations in which it
        fell, and the `formula` so far.
        """
        from bayesimp.analysis.comparison import forward_selection

        return forward_selection(self._model_data(formula), family, robust)

    def outliers(self, formula: str | None = None) -> pd.DataFrame:
        """For each row, the share of imputations that flag it as an outlier.

        `by_residual` counts large standardised MM residuals, `by_distance` large robust distances,
        and `flagged` either. `residual` and `distance` are means over the imputations, and `attrs`
        has `residual_cutoff` and `distance_cutoff`. Without a formula each continuous column is
        fitted in turn, and `column` names the one with the row's largest residual. A skewed
        column is then judged by its square root or logarithm.
        """
        from bayesimp.analysis.outliers import outliers_of_formula, outliers_of_table

        if formula is None:
            return outliers_of_table(self._completed, self._variables)
        return outliers_of_formula(self._completed, formula)

    def posterior(self, analysis: Callable[[Any], Any] | Iterable[Any]) -> Any:
        """Mix the draws of a Bayesian analysis of each table into one ArviZ object.

        `analysis` is a function of a completed table, or a list of its m results. A result is an
        ArviZ object, a NumPyro MCMC, or a dict of (chain, draw, ...) arrays.
        """
        from bayesimp.analysis.posteriors import mix_posteriors
        from bayesimp.diagnostics.inference_data import container

        if not (
            callable(analysis) or (isinstance(analysis, list | tuple) and len(analysis) == self._m)
        ):
            raise InputError(
                f"posterior takes a function of a table, or a list of {self._m} results."
            )
        results = map(analysis, self) if callable(analysis) else analysis
        mixed = mix_posteriors(results, lambda draws: container({}, draws, {}, {}))
        self._warn_if_improper()
        return mixed
