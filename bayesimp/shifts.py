"""How far the missing values would have to differ from the observed for a conclusion to change."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesimp.analysis.pooling import Pooled
from bayesimp.api import impute
from bayesimp.errors import InputError, unknown
from bayesimp.imputations import Imputations
from bayesimp.plan.choice.shared_model import shared_out
from bayesimp.spec.model import Model, read_model
from bayesimp.table.table import as_table


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """`table` has one term's pooled result at each shift.

    `tipping_point` is the shift nearest to 0 at which the interval's verdict on the null value
    changes, interpolated between the grid's points, or None if it never does.
    """

    term: Hashable
    table: pd.DataFrame
    tipping_point: float | None

    def __repr__(self) -> str:
        shown = self.table[["estimate", "conf_low", "conf_high", "p_value"]]
        ending = "holds over the whole grid"
        if self.tipping_point is not None:
            ending = f"tips at a shift of about {self.tipping_point:.3g}"
        table = shown.to_string(float_format="{:.4g}".format)
        return f"{table}\nThe conclusion on {self.term} {ending}."


def sensitivity(
    data: Any,
    column: Hashable,
    deltas: Iterable[float],
    analysis: str | Callable[[Imputations], Pooled],
    *,
    term: Hashable | None = None,
    null: float = 0.0,
    level: float = 0.95,
    **options: Any,
) -> Sensitivity:
    """Impute once for each shift of `column`'s linear predictor, and pool an analysis.

    Args:
        data: The table.
        column: The column that may be missing not at random.
        deltas: The shifts, as for `Model(delta=...)`. 0 is always among them.
        analysis: A linear regression's formula, or a function from imputations to a pooled result.
        term: The term of interest. It may be left out if there is one besides the intercept.
        null: The value that the interval holds, or does not.
        level: Of the interval.
        options: For `impute`. All the runs share one seed, so the results lie on a smooth curve.
    """
    try:
        grid = np.union1d(np.array(list(deltas), float), [0.0])
    except (TypeError, ValueError):
        raise InputError("deltas is a list of numbers, such as [-2, -1, 0, 1, 2].") from None
    models = options.pop("models", None) or {}
    if isinstance(models, Model):
        models = shared_out(models, as_table(data), options)
    models = dict(models)
    model, rows = read_model(column, models.get(column)), []
    for delta in grid.tolist():
        imp = impute(data, models=models | {column: replace(model, delta=delta)}, **options)
        options["seed"] = imp.seed
        summary = (imp.fit(analysis) if isinstance(analysis, str) else analysis(imp)).summary(level)
        term = _chosen_term(list(summary.index), term)
        rows.append(summary.iloc[list(summary.index).index(term)])
    table = pd.DataFrame(rows, pd.Index(grid, name="delta"))
    return Sensitivity(term, table, _tipping_point(table, null))


def _chosen_term(terms: list[Any], term: Hashable | None) -> Hashable:
    slopes = [name for name in terms if name != "Intercept"] or terms
    if term is None and len(slopes) > 1:
        raise InputError(
            f"The analysis has several terms. Name one as term, such as {slopes[0]!r}."
        )
    if term is not None and term not in terms:
        raise unknown("term", term, terms, "the analysis")
    return slopes[0] if term is None else term


def _tipping_point(table: pd.DataFrame, null: float) -> float | None:
    crossings, deltas = [], table.index.to_numpy()
    for end in ("conf_low", "conf_high"):
        gap = table[end].to_numpy() - null
        for i in np.flatnonzero((gap[:-1] > 0) != (gap[1:] > 0)):
            crossings.append(
                float(deltas[i] + (deltas[i + 1] - deltas[i]) * gap[i] / (gap[i] - gap[i + 1]))
            )
    return min(crossings, key=abs, default=None)
