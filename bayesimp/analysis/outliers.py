"""Rows that stand out in the completed tables (Rousseeuw and Van Zomeren, 1990)."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from scipy.special import chdtri, ndtr, ndtri

from bayesimp.analysis.completed import Completed
from bayesimp.analysis.glm import independent_columns, unit_sized
from bayesimp.analysis.model_data import ModelData, read_formula
from bayesimp.analysis.series_outliers import departures
from bayesimp.analysis.skewness import non_normality, unskewed
from bayesimp.errors import InputError
from bayesimp.estimators.robust.standalone import robust_centre, robust_regression, robust_scatter
from bayesimp.formula.expressions import Expression
from bayesimp.formula.recipes import Piece, Term
from bayesimp.plan.design.computed import formula_terms
from bayesimp.structure.panel_index import PanelIndex
from bayesimp.structure.variables import Variables

RESIDUAL_CUTOFF, DISTANCE_TAIL = 2.5, 0.025
_MOST_TIED = 1 / 3  # with more of one value, the tightest half of the rows is nearly flat
_MOST_LEVELS = 20  # of a predictor that no formula asked for


def outliers_of_formula(data: Completed, formula: str) -> pd.DataFrame:
    model = ModelData(data, *read_formula(formula, data.table))
    if model.response.factor.categorical or len(np.unique(model.one(0)[1])) <= 2:
        raise InputError(
            f"Outliers need a continuous response, and {model.response_name!r} is not."
        )
    model.warn_of_rows_left_out()
    # A column counts once: x and x² together would not be an ellipse.
    axes: dict[frozenset[int], Expression] = {}
    for factor in model.design.recipe.factors:
        if not factor.categorical:
            axes.setdefault(factor.expression.columns, factor.expression)
    return _summary(data, [model], [model.response_name], list(axes.values()), model.rows)


def outliers_of_table(data: Completed, variables: Variables) -> pd.DataFrame:
    continuous = [
        position
        for position, shape in variables.selection.shapes.items()
        if not (data.table.column(position).categorical or shape.few_points)
        and shape.counts.max() <= _MOST_TIED * shape.size
    ]
    if not continuous:
        raise InputError("No column is continuous, so there are no outliers to look for.")
    if panel := variables.timed_panel:
        return _of_series(data, panel, continuous)
    models = [ModelData(data, _piece(data, p), _predictors(data, variables, p)) for p in continuous]
    straight, skewed = unskewed(data, continuous)
    padded_shape = _capacity(models)
    for place, (position, model) in enumerate(zip(continuous, models, strict=True)):
        if skewed & {*model.positions} and variables.specification.model(position).formula is None:
            # Skewed columns may yet be linear in one another, as a total is in its parts.
            both = model, ModelData(straight, model.response_piece, model.terms)
            models[place] = min(
                both, key=lambda one: non_normality(_standardised(one, 0, padded_shape))
            )
    axes = [Expression(column=position) for position in continuous if not data.has_gaps(position)]
    labels = [data.table.labels[position] for position in continuous]
    return _summary(straight, models, labels, axes, np.ones((data.m, len(data.table)), bool))


def _of_series(data: Completed, panel: PanelIndex, continuous: list[int]) -> pd.DataFrame:
    columns = [data.table.column(p) for p in continuous if p != panel.time_position]
    columns = [column for column in columns if not panel.constant_within(column)]
    if not columns:
        raise InputError("No continuous column varies within units, so no series has an outlier.")
    found = [departures(column.values, panel)[None] for column in columns]
    labels, distances = [column.label for column in columns], np.full_like(found[0], np.nan)
    return _frame(data, found, labels, distances, np.nan)


def _piece(data: Completed, position: int) -> Piece:
    return Piece(str(data.table.labels[position]), True)


def _predictors(data: Completed, variables: Variables, position: int) -> list[Term]:
    others = [other for other in variables.positions if other != position]
    formula = variables.specification.model(position).formula
    if formula is None:
        return [(), *((_piece(data, p),) for p in others if _predicts_plainly(data, variables, p))]
    return formula_terms(variables, position, formula)


def _predicts_plainly(data: Completed, variables: Variables, position: int) -> bool:
    """A column with a formula is not linear in the others, so neither are they in it."""
    has_formula = variables.specification.model(position).formula is not None
    levels = variables.selection.shapes[position].distinct * data.table.column(position).categorical
    return not (has_formula or levels > _MOST_LEVELS or data.has_gaps(position))


def _capacity(models: Sequence[ModelData]) -> tuple[int, int]:
    """The rows and terms of one compiled program that serves them all."""
    return len(models[0].data.table), max(len(model.design.names) for model in models)


def _summary(
    data: Completed,
    models: Sequence[ModelData],
    labels: list,
    axes: list[Expression],
    rows: np.ndarray,
) -> pd.DataFrame:
    """Distances are measured in `data`, along `axes`."""
    residuals = (_residuals(model, _capacity(models)) for model in models)
    return _frame(data, residuals, labels, *_distances(data, axes, rows))


def _frame(
    data: Completed,
    by_column: Iterable[np.ndarray],
    labels: list,
    distances: np.ndarray,
    distance_cutoff: float,
) -> pd.DataFrame:
    """Each column's residuals are (tables, rows), as are the distances."""
    # Bonferroni: a clean row is flagged no more often by several regressions than by one.
    cutoff = RESIDUAL_CUTOFF if len(labels) == 1 else -ndtri(ndtr(-RESIDUAL_CUTOFF) / len(labels))
    by_residual, means = np.zeros(distances.shape, bool), []
    for residuals in by_column:
        by_residual |= np.abs(residuals) >= cutoff
        means.append(pd.DataFrame(residuals).mean().to_numpy())
    worst = np.nan_to_num(np.abs(means), nan=-1.0).argmax(axis=0)
    residual = np.array(means)[worst, np.arange(len(worst))]
    by_distance = distances > distance_cutoff
    flags = {"by_residual": by_residual, "by_distance": by_distance}
    flags["flagged"] = by_residual | by_distance
    frame = pd.DataFrame({name: flag.mean(axis=0) for name, flag in flags.items()})
    frame["residual"], frame["distance"] = residual, pd.DataFrame(distances).mean()
    frame["column"] = pd.Series([labels[index] for index in worst], dtype=object)
    frame.loc[frame[["residual", "distance"]].isna().all(axis=1)] = np.nan
    frame.index = data.table.frame.index
    frame.attrs = {"residual_cutoff": float(cutoff), "distance_cutoff": distance_cutoff}
    return frame


def _residuals(model: ModelData, padded_shape: tuple[int, int]) -> np.ndarray:
    """(m, rows), standardised, with NaN in the rows that are left out."""
    result = np.full(model.rows.shape, np.nan)
    varies = bool(model.data.cells.keys() & model.positions)
    for imputation in range(model.m if varies else 1):
        result[imputation, model.rows[imputation]] = _standardised(model, imputation, padded_shape)
    return result if varies else np.broadcast_to(result[0], result.shape)


def _standardised(model: ModelData, imputation: int, padded_shape: tuple[int, int]) -> np.ndarray:
    x, y = map(unit_sized, model.one(imputation))
    x = x[:, independent_columns(x)]
    if len(y) < 2 * x.shape[1]:
        raise InputError(
            f"A robust fit of {model.response_name!r} needs twice as many rows as its "
            f"{x.shape[1]} terms, and has {len(y)}. Give a formula with fewer terms."
        )
    fit = robust_regression(x, y, padded_shape=padded_shape)
    # After an exact fit, rounding error must not count as a residual.
    scale = max(fit.scale, 1e-6 * float(robust_centre(y)[1]))
    return (y - x @ fit.coef) / scale


def _distances(
    data: Completed, axes: list[Expression], rows: np.ndarray
) -> tuple[np.ndarray, float]:
    """(m, rows) distances from the MCD, and their cutoff. Both are NaN without a usable axis."""

    def points(imputation: int, chosen: list[Expression]) -> np.ndarray:
        lookup = data.lookup(imputation)
        return np.column_stack([axis.quietly(lookup)[rows[imputation]] for axis in chosen])

    def spread_out(values: np.ndarray) -> bool:
        return np.unique(values, return_counts=True)[1].max() <= _MOST_TIED * len(values)

    result = np.full(rows.shape, np.nan)
    axes = [axis for axis in axes if spread_out(points(0, [axis]))]
    if not axes or rows.sum(axis=1).min() < 2 * len(axes):
        return result, np.nan
    first = points(0, axes)
    own = independent_columns(first - first.mean(axis=0), 1e-7)
    axes = [axis for axis, kept in zip(axes, own, strict=True) if kept]
    for imputation in range(data.m):
        x = unit_sized(points(imputation, axes))
        scatter = robust_scatter(x, padded_shape=(len(data.table), 0))
        result[imputation, rows[imputation]] = np.sqrt(np.maximum(scatter.distances(x), 0.0))
    return result, float(np.sqrt(chdtri(len(axes), DISTANCE_TAIL)))
