"""Predictions and average effects of a regression, with errors by the delta method."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from bayesimp.analysis.glm import LINKS
from bayesimp.analysis.model_data import ModelData, slope_columns
from bayesimp.analysis.models.categorical import multinomial_chances, ordinal_chances
from bayesimp.analysis.pooling import LIMITED, Pooled
from bayesimp.analysis.rubin import rubin_limits
from bayesimp.analysis.scalars import PooledLogarithms
from bayesimp.errors import InputError, require_choice, unknown
from bayesimp.formula.expressions import Expression, Lookup, apply
from bayesimp.numerics.row_lists import padded
from bayesimp.structure.log import rows_named
from bayesimp.structure.variables import Variables
from bayesimp.table.coding import coded_like, examples_of, series_at
from bayesimp.table.table import Table, as_table

_KINDS, _STEP = ("difference", "ratio", "mean"), 1e-5
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(21)
_LINK_OF = {"negative_binomial": "poisson", "cox": "poisson"}


@dataclass(frozen=True, eq=False)
class FittedRegression:
    data: ModelData
    variables: Variables

    def predict(self, pooled: Pooled, rows: Any, level: float) -> pd.DataFrame:
        """Pooled on the scale of the link, so that the limits keep to the response's range."""
        data, new = (
            self.data,
            as_table(pd.DataFrame(_as_lists(rows)) if isinstance(rows, Mapping) else rows),
        )
        lookup, index = self._lookup(self._coded(new), None), new.frame.index
        x, offset = self._design(lookup, len(new))
        usable = np.isfinite(x.sum(axis=1) + offset)
        for factor in data.design.recipe.factors:
            usable &= ~np.isnan(factor.expression.quietly(lookup))
        if not usable.all():
            raise InputError(
                f"A term has no value in {rows_named(~usable)} of the new rows. Fill them, as "
                "imp.transform does."
            )
        if data.family in ("ordinal", "multinomial"):
            link, index = (
                LINKS["logistic"],
                pd.MultiIndex.from_product(
                    [index.to_flat_index(), data.response.suffixes],
                    names=[index.name or "row", "level"],
                ),
            )
            found = [
                _differentiated(lambda c: logit(self._chances(c, x, offset, None).ravel()), *fit)
                for fit in zip(pooled.estimates, pooled.covariances, strict=True)
            ]
        else:
            link = LINKS[_LINK_OF.get(data.family, data.family)]
            if data.family == "cox":  # against the average row
                x = (
                    x
                    - np.mean([data.one(i)[0].mean(axis=0) for i in range(data.m)], axis=0)[
                        slope_columns(data)
                    ]
                )
            x = padded(x, len(pooled.terms))
            found = [(x @ coef + offset, x) for coef in pooled.estimates]
        estimates = np.array([value for value, _ in found])
        variances = np.array(
            [((g @ u) * g).sum(axis=1) for (_, g), u in zip(found, pooled.covariances, strict=True)]
        )
        df = float(pooled._term_df[[term not in pooled._untested for term in pooled.terms]].min())
        return pd.DataFrame(
            link.mean(np.transpose(rubin_limits(estimates, variances, df, level))), index, LIMITED
        )

    def margins(
        self, pooled: Pooled, column: Hashable, by: Any, at: Iterable[Any] | None, kind: str
    ) -> Pooled:
        data, table = self.data, self.data.data.table
        require_choice("kind", kind, _KINDS, "margins")
        if data.family == "cox":
            raise InputError(
                "A Cox model has no mean response. Use contrast for hazard ratios, or imp.survival."
            )
        position = table.position(column, "margins")
        if position not in self._inputs():
            raise InputError(f"{column!r} is no predictor in this regression. Choose one that is.")
        settings = self._settings(position, at, kind)
        outcomes = data.response.suffixes if data.family in ("ordinal", "multinomial") else [""]
        labels = list(settings) or [str(column)]
        groups = {
            name: condition
            for name, condition in data.data.subgroups(by).items()
            if (data.rows[0] & (data.survey.within(condition).weight(0) > 0)).any()
        }
        labels = (
            labels
            if kind == "mean" or not settings
            else [f"{one} vs {labels[0].partition(' = ')[2]}" for one in labels[1:]]
        )
        names = [
            f"{label}{f': {outcome}' * bool(outcome)}{f' [{group}]' * bool(group)}"
            for group in groups
            for label in labels
            for outcome in outcomes
        ]
        estimates, covariances = [], []
        for imputation, covariance in enumerate(pooled.covariances):
            joined = np.concatenate(
                [
                    self._compared(
                        pooled, imputation, position, list(settings.values()), condition, kind
                    )
                    for condition in groups.values()
                ]
            )
            estimates.append(joined[:, 0])
            covariances.append(joined[:, 1:] @ covariance @ joined[:, 1:].T)
        df = float(pooled._term_df[[term not in pooled._untested for term in pooled.terms]].min())
        titles = {
            "difference": "Average effects",
            "ratio": "Ratios of adjusted means",
            "mean": "Adjusted means",
        }
        return (PooledLogarithms if kind == "ratio" else Pooled)(
            tuple(names),
            np.array(estimates),
            np.array(covariances),
            df,
            formula=f"{titles[kind]} in {pooled.formula}",
            _untested=tuple(names) if kind == "mean" else (),
            _incomplete=data.incomplete,
        )

    def differences(
        self, pooled: Pooled, given: Sequence[Any], versus: Any
    ) -> tuple[tuple[str, ...], np.ndarray]:
        """Weights for the change in the linear predictor, averaged over the other columns."""
        if (
            self.data.family == "multinomial"
            or not given
            or not all(isinstance(one, Mapping) for one in (*given, versus))
        ):
            raise InputError(
                "Give values of columns, as in contrast({'age': 70}, versus={'age': 50}), in a "
                "model with one linear predictor."
            )

        def mean_row(values: Mapping) -> np.ndarray:
            set_to = self._coded(as_table(pd.DataFrame([values])), strict=True)
            found = []
            for imputation, rows in enumerate(self.data.rows):
                x = self._design(self._lookup(set_to, imputation), len(rows))[0]
                found.append(
                    np.average(x[rows], axis=0, weights=self.data.survey.weight(imputation)[rows])
                )
            return np.mean(found, axis=0)

        def spelled(values: Mapping) -> str:
            return ", ".join(f"{label} = {value}" for label, value in values.items())

        weights = padded(
            np.array([mean_row(one) for one in given]) - mean_row(versus), len(pooled.terms)
        )
        if not (np.isfinite(weights).all() and weights.any(axis=1).all()):
            raise InputError(
                "These values make no difference to the formula's terms, or one is not finite. "
                "Choose others."
            )
        return tuple(f"{spelled(one)} vs {spelled(versus)}" for one in given), weights

    def _inputs(self) -> set[int]:
        """The predictors, and the columns that they follow from."""
        named = self.data.design.recipe.columns.union(
            *(one.columns for one in self.data.formula.offsets)
        )
        functions = self.variables.redundancy.functions
        sources = {functions[p].source for p in named if p in functions}
        return {
            *named,
            *sources,
            *self.variables.constraints.inputs(
                apply("add", *(Expression(column=p) for p in named))
            ),
        }

    def _coded(self, new: Table, strict: bool = False) -> dict[int, np.ndarray]:
        """The new rows' values of the predictors, as the table stores them."""
        table, found, inputs = self.data.data.table, {}, self._inputs()
        for place, label in enumerate(new.labels):
            if not strict and label not in table.labels:
                continue
            if (position := table.position(label, "the regression")) in inputs:
                model = table.column(position)
                column = coded_like(model, examples_of(table, position), series_at(new, place))
                known = (
                    self.data.data.levels(position, self.data.rows) if model.categorical else None
                )
                for code in () if known is None else set(column.observed) - known.keys():
                    raise unknown(
                        f"level of {label!r},", column.levels[int(code)], (known or {}).values()
                    )
                found[position] = column.values
        for factor, levels in zip(
            self.data.design.recipe.factors, self.data.design.constants, strict=True
        ):
            values = found.get(factor.expression.column or 0, np.zeros(0))
            if factor.categorical and not np.isin(values[~np.isnan(values)], levels).all():
                raise InputError(
                    "The regression has no level for a value of "
                    f"{table.labels[factor.expression.column or 0]!r}."
                )
        return found

    def _lookup(self, given: Mapping[int, Any], imputation: int | None) -> Lookup:
        """A column that follows from a given one moves with it."""
        variables, rows = self.variables, len(self.data.data.table)

        def values(position: int) -> np.ndarray:
            derived, function = (
                variables.constraints.derived.get(position),
                variables.redundancy.functions.get(position),
            )
            if position in given:
                return (
                    given[position]
                    if imputation is None
                    else np.broadcast_to(given[position], rows)
                )
            if derived and (
                imputation is None or variables.constraints.inputs(derived) & given.keys()
            ):
                return derived.quietly(values)
            if function and function.source in given:
                return function.of(values(function.source))
            if imputation is None:
                raise InputError(
                    f"The new rows lack {variables.table.labels[position]!r}. Add the column."
                )
            return self.data.data.lookup(imputation)(position)

        return values

    def _design(self, lookup: Lookup, rows: int) -> tuple[np.ndarray, np.ndarray]:
        return self.data.design.matrix(lookup, rows)[:, slope_columns(self.data)], self.data.offset(
            lookup, rows
        )

    def _settings(self, position: int, at: Iterable[Any] | None, kind: str) -> dict[str, float]:
        """The values to set the column to, by name. None are needed for an average slope."""
        column, data = self.data.data.table.column(position), self.data
        if at is not None:
            at = list(at) if isinstance(at, Iterable) and not isinstance(at, str) else [at]
            if len(set(at)) < 1 + (kind != "mean"):
                raise InputError(
                    "A comparison needs at least two values in at, of which the first is the "
                    "reference."
                )
            codes = self._coded(as_table(pd.DataFrame({column.label: at})))[position]
            return {
                f"{column.label} = {value}": code for value, code in zip(at, codes, strict=True)
            }
        levels, factors = data.data.levels(position, data.rows), data.design.recipe.factors
        for factor, codes in zip(factors, data.design.constants, strict=True):
            if factor.categorical and factor.expression.column == position:
                return {f"{column.label} = {levels[code]}": code for code in codes.tolist()}
        if column.categorical or len(levels) == 2:
            return {f"{column.label} = {label}": code for code, label in levels.items()}
        stepped = (
            f.expression.columns if f.categorical else f.expression.jumps_in for f in factors
        )
        if kind != "difference" or any(position in columns for columns in stepped):
            what = "is a number" if kind != "difference" else "enters by steps, so it has no slope"
            raise InputError(
                f"{column.label!r} {what}. Give the values to set it to, as in at=[40, 60]."
            )
        return {}

    def _compared(
        self,
        pooled: Pooled,
        imputation: int,
        position: int,
        settings: list[float],
        condition: Expression | None,
        kind: str,
    ) -> np.ndarray:
        """(quantities, 1 + parameters): each one's estimate, and its gradient."""
        weight = self.data.survey.within(condition).weight(imputation)
        if not (rows := self.data.rows[imputation] & (weight > 0)).any():
            raise InputError("A group of by has no row in some imputation. Merge small groups.")

        def mean_at(value: Any) -> np.ndarray:
            lookup = self._lookup({position: value}, imputation)
            return self._mean(pooled, imputation, lookup, rows, weight[rows] / weight[rows].sum())

        if not settings:
            values = self.data.data.lookup(imputation)(position)
            step = _STEP * max(values[rows].std(), 1e-100)
            unit = self.data.data.table.column(position).unit
            return (mean_at(values + step) - mean_at(values - step)) / (2 * step * unit)
        means = np.array([mean_at(value) for value in settings])
        if kind == "ratio":
            if (means[..., 0] <= 0).any():
                raise InputError("A ratio needs positive means. Use kind='difference'.")
            means = np.concatenate(
                [np.log(means[..., :1]), means[..., 1:] / means[..., :1]], axis=-1
            )
        return np.concatenate(means if kind == "mean" else means[1:] - means[0])

    def _mean(
        self, pooled: Pooled, imputation: int, lookup: Lookup, rows: np.ndarray, share: np.ndarray
    ) -> np.ndarray:
        data, coef = self.data, pooled.estimates[imputation]
        x, offset = (part[rows] for part in self._design(lookup, len(rows)))
        if not np.isfinite(x).all():
            raise InputError("A term is not finite at one of these values. Choose others with at.")
        if data.family in ("ordinal", "multinomial") or (data.random and data.family == "logistic"):
            z = data.random.matrix(lookup, len(rows))[rows] if data.random else None
            return np.column_stack(
                _differentiated(
                    lambda c: share @ self._chances(c, x, offset, z),
                    coef,
                    pooled.covariances[imputation],
                )
            )
        link = LINKS[_LINK_OF.get(data.family, data.family)]
        mean = link.mean(x @ coef[: x.shape[1]] + offset)
        return padded(np.r_[share @ mean, (share * link.variance(mean)) @ x], 1 + len(coef))[None]

    def _chances(
        self, coef: np.ndarray, x: np.ndarray, offset: np.ndarray, z: np.ndarray | None
    ) -> np.ndarray:
        """(rows, outcomes). A mixed model's are averaged over its random effects."""
        if self.data.family == "multinomial":
            return multinomial_chances(coef, x)
        if z is None:
            return ordinal_chances(coef, x, offset)
        row, column = np.tril_indices(z.shape[1])
        variance = (z[:, row] * z[:, column] * (1 + (row != column))) @ coef[x.shape[1] :]
        eta = (x @ coef[: x.shape[1]] + offset)[:, None] + np.sqrt(np.maximum(variance, 0))[
            :, None
        ] * _NODES
        return expit(eta) @ (_NODE_WEIGHTS / _NODE_WEIGHTS.sum())[:, None]


def _as_lists(row: Mapping) -> Any:
    return row if any(np.ndim(value) for value in row.values()) else [row]


def _differentiated(
    function: Callable[[np.ndarray], np.ndarray], coef: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The value, and the (quantities, parameters) slopes by central differences."""
    sizes = 10 * _STEP * np.sqrt(np.diag(covariance)) + 1e-300
    slopes = [function(coef + step) - function(coef - step) for step in np.diag(sizes)]
    return function(coef), np.transpose(slopes) / (2 * sizes)
