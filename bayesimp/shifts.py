"""How far the missing values would have to differ from the observed for a conclusion to change."""

import itertools
from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesimp.analysis.completed import Completed
from bayesimp.analysis.display import Section, as_html, as_text, p_text
from bayesimp.analysis.pooling import LIMITED, Pooled
from bayesimp.analysis.result_frame import ResultFrame
from bayesimp.api import impute
from bayesimp.errors import InputError, listing, unknown
from bayesimp.finished import FinishedRun
from bayesimp.formula.expressions import Expression, read_condition
from bayesimp.imputations import Imputations
from bayesimp.plan.choice.shared_model import shared_out
from bayesimp.spec.analysis import Analysis
from bayesimp.spec.model import Model, read_model
from bayesimp.spec.panel import Panel
from bayesimp.spec.specification import read_positions
from bayesimp.structure.constraints import holds
from bayesimp.table.table import Table, as_table


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """The result of `sensitivity`.

    Attributes:
        term: The term of interest.
        table: Its pooled result at each shift, or pair of shifts. `mean_shift` is how far the
            shifted cells really moved, in their own units.
        tipping_point: The shift nearest to 0 at which the interval's verdict on the null value
            changes, interpolated between the grid's points, or None if it never does. With two
            arms it is the nearest such pair along the grid's lines.
        null: The value that the interval holds, or does not.
        scale: What a shift is measured in.
    """

    term: Hashable
    table: pd.DataFrame
    tipping_point: Any
    null: float = 0.0
    scale: str = ""

    def plot(self) -> Any:
        """Draw the estimate against the shift, or for two arms a map of the verdicts.

        Returns:
            A Matplotlib figure.
        """
        from bayesimp.report.plots.tipping import tipping_plot

        return tipping_plot(self.table, self.term, self.null, self.tipping_point)

    def _sections(self) -> list[Section]:
        shown = self.table[
            [name for name in (*LIMITED, "p_value", "mean_shift") if name in self.table]
        ]
        title, ending = (
            f"Shifts are {self.scale}" if self.scale else "Shifts",
            "holds over the whole grid",
        )
        if shown.index.nlevels == 2:
            title += ". The p-values, by the shift in {} (down) and in {} (across)".format(
                *shown.index.names
            )
            shown = shown["p_value"].map(p_text).unstack().rename_axis(columns=None)
        if self.tipping_point is not None:
            ending = (
                f"tips at a shift of about "
                f"{' and '.join(f'{v:.3g}' for v in np.ravel(self.tipping_point))}"
            )
        return [(title, shown), (f"The conclusion on {self.term} {ending}.", None)]

    def __repr__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        return as_html(self._sections())


def sensitivity(
    data: Any,
    column: Hashable | Iterable[Hashable],
    deltas: Iterable[float] | Mapping[Any, Iterable[float]],
    analysis: str | Analysis | Callable[[Imputations], Pooled],
    *,
    where: str | None = None,
    arm: Hashable | None = None,
    term: Hashable | None = None,
    null: float = 0.0,
    level: float = 0.95,
    **options: Any,
) -> Sensitivity:
    """Impute once for each shift of the missing values, and pool an analysis.

    Args:
        data: The table.
        column: The column that may be missing not at random, or a list of such columns.
        deltas: The shifts, as for `Model(delta=...)`. 0 is always among them. With `arm`, a
            mapping from each arm to its own shifts will do too.
        analysis: A linear regression's formula, an `Analysis`, or a function from imputations to
            a pooled result. An `Analysis` is also given to `impute`.
        where: A condition on the rows to shift, such as "arm == 'drug'".
        arm: A column with two values, each of which gets every shift in a two-way grid.
        term: The term of interest. It may be left out if there is one besides the intercept.
        null: The value that the interval holds, or does not.
        level: Of the interval.
        **options: For `impute`. All the runs share one seed and one number of sweeps, so the
            results lie on a smooth curve.

    Returns:
        The results, with `table`, `tipping_point` and `plot()`.

    Raises:
        InputError: A column has no missing cell to shift, or can't hold a shift.

    Examples:
        >>> result = bi.sensitivity(data, "Ozone", [-0.5, 0.5], "Ozone ~ Wind", m=5, seed=1)
        >>> list(result.table.index)
        [-0.5, 0.0, 0.5]
    """
    table = as_table(data)
    if isinstance(panel := options.get("panel"), Panel):
        table.take_from_index([*panel.levels, panel.time])
    labels = [table.labels[position] for position in read_positions(table, column, "sensitivity")]
    conditions, grids = _axes(table, deltas, where, arm)
    models = options.pop("models", None) or {}
    models = shared_out(models, table, options) if isinstance(models, Model) else dict(models)
    options |= {"analysis": analysis} if isinstance(analysis, Analysis) else {}
    index, rows = pd.MultiIndex.from_product(grids, names=list(conditions)), {}
    for point in sorted(index, key=any):  # no shift first, which settles the sweeps
        # Always an expression, so that no shift has the same models as the others.
        delta = " + ".join(
            f"{float(size)!r} * ({test})"
            for size, test in zip(point, conditions.values(), strict=True)
        )
        own = {
            label: replace(read_model(label, models.get(label)), delta=delta) for label in labels
        }
        imp = impute(data, models=models | own, **options)
        options |= {"seed": imp.seed} | ({"sweeps": imp.sweeps} if imp._run.result.traces else {})
        fit = (
            analysis(imp)
            if callable(analysis)
            else imp.fit(analysis if isinstance(analysis, str) else None)
        )
        summary = fit.summary(level)
        term = _chosen_term(list(summary.index), term)
        cells = _shifted_cells(imp._run, labels, conditions.values())
        rows[point] = {
            **summary.iloc[list(summary.index).index(term)],
            "mean_shift": np.nanmean(cells),
        }
    frame = pd.DataFrame(
        [rows[point] for point in index], index if arm is not None else index.get_level_values(0)
    )
    frame["mean_shift"] -= rows[(0.0,) * len(grids)]["mean_shift"]
    return Sensitivity(
        term, ResultFrame(frame), _nearest_crossing(frame, null), null, _scale(imp, labels)
    )


def _axes(
    table: Table, deltas: Any, where: str | None, arm: Hashable | None
) -> tuple[dict[str, str], list[np.ndarray]]:
    """By the name of each axis, the rows that it shifts; and its shifts."""
    read_condition(table, where)
    conditions, given = {"delta": where or "1"}, [deltas]
    if arm is not None:
        position = table.position(arm, "arm")
        arms = list(Completed(table, {}, 1).levels(position).values())
        if len(arms) != 2 or table.count_missing(position):
            raise InputError(
                f"A two-way grid needs two arms, and every row in one. {arm!r} has {listing(arms)}."
            )
        spelled = [
            repr(str(one)) if table.column(position).categorical else str(one) for one in arms
        ]
        conditions = {
            f"{arm} = {one}": f"(`{arm}` == {text}) * ({where or 1})"
            for one, text in zip(arms, spelled, strict=True)
        }
        if isinstance(deltas, Mapping):
            for name in set(deltas).difference(arms):
                raise unknown("arm", name, arms, "deltas")
        given = (
            [deltas.get(one, ()) for one in arms]
            if isinstance(deltas, Mapping)
            else [*itertools.tee(deltas)]
        )
    with suppress(TypeError, ValueError):
        grids = [np.union1d(np.array(list(one), float), [0.0]) for one in given]
        if np.isfinite(np.concatenate(grids)).all() and not isinstance(given[0], Mapping):
            return conditions, grids
    raise InputError("deltas is a list of numbers, such as [-2, -1, 0, 1, 2].")


def _shifted_cells(
    run: FinishedRun, labels: list[Hashable], conditions: Iterable[str]
) -> np.ndarray:
    table, rows = run.table, np.zeros(len(run.table), bool)
    for text in conditions:
        rows |= (
            holds(read_condition(table, text) or Expression()).quietly(run.completed.lookup(0)) > 0
        )
    positions = {
        table.position(label, "sensitivity") for label in labels
    } & run.variables.holes.keys()
    cells = np.concatenate(
        [
            [],
            *(
                run.cells[p][:, rows[table.column(p).missing_rows]].ravel()
                for p in sorted(positions)
            ),
        ]
    )
    if not len(cells):
        raise InputError(
            f"No model imputes a cell of {listing(labels)} in the rows to shift. Check the column "
            "and where."
        )
    return cells


def _scale(imp: Imputations, labels: list[Hashable]) -> str:
    """The default model chooses it, so the user may not know."""
    named = dict.fromkeys(("logistic", "ordinal"), "log-odds") | dict.fromkeys(
        ("poisson", "negative_binomial"), "log"
    )
    scales: dict[str, list[str]] = {}
    for label in labels:
        family, transform = imp.plan.loc[[label], ["family", "transform"]].iloc[0]
        if isinstance(family, str):
            scales.setdefault(named.get(family, transform), []).append(str(label))
    return "; ".join(
        f"{'in the units' if scale == 'identity' else f'on the {scale} scale'} of "
        f"{', '.join(names)}"
        for scale, names in scales.items()
    )


def _nearest_crossing(table: pd.DataFrame, null: float) -> Any:
    if table.index.nlevels == 1:
        return _tipping_point(table, null)
    pairs = []
    for axis in (0, 1):
        for held, line in table.groupby(level=axis):
            if (point := _tipping_point(line.droplevel(axis), null)) is not None:
                pairs.append((float(held), point)[:: 1 - 2 * axis])
    return min(pairs, key=np.linalg.norm, default=None)  # type: ignore[arg-type]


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
