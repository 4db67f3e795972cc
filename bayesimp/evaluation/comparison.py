"""The scores of a comparison, as one table and one figure."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesimp.analysis.display import Section, as_html, as_text, printable
from bayesimp.evaluation import measures
from bayesimp.evaluation.measures import Measure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BEFORE, COMPLETE_CASE = "before_deletion", "complete_case"
# Each score's title in the figure, and its decimals in print.
_SCORES = {
    "coverage": ("Coverage of\n95% intervals", 3),
    "bias": ("Bias, in\nstandard errors", 2),
    "rmse": ("RMSE, in\nstandard errors", 2),
    "relative_std_error": ("Relative\nstandard error", 2),
    "nrmse": ("Error of numbers\n(NRMSE)", 3),
    "err_c": ("Share of wrong\ncategories", 3),
    "mse_cor": ("Error of correlations\n(MSECor)", 4),
    "energy": ("Energy\ndistance", 4),
}
_COUNTS = ["failed", "unconverged"]
_UNKNOWN = Measure(np.nan, np.nan)


@dataclass(frozen=True, eq=False)
class Outcome:
    """Of one method in one run."""

    estimates: pd.DataFrame | None = None  # by term: estimate, std_error, conf_low and conf_high
    cells: dict[str, float] = field(default_factory=dict)
    failure: str | None = None
    unconverged: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `compare`.

    Attributes:
        table: Each method's scores, each beside its Monte Carlo error.
        by_term: The scores of the estimates before they are averaged, with the sign of the bias.
        seed: The one that was given, or picked.
    """

    table: pd.DataFrame
    by_term: pd.DataFrame
    seed: int
    _design: str

    @property
    def _shown(self) -> list[str]:
        return [name for name in _SCORES if self.table[name].notna().any()]

    def _sections(self) -> list[Section]:
        shown = pd.DataFrame(index=self.table.index)
        for name in self._shown:
            scores = map(Measure, self.table[name], self.table[f"{name}_error"])
            shown[name] = ["" if np.isnan(s.value) else f"{s:.{_SCORES[name][1]}f}" for s in scores]
        counts = self.table[_COUNTS]
        shown = shown.join(counts.loc[:, counts.any()])
        key = "Bias and RMSE are in standard errors before deletion. ± is the Monte Carlo error."
        return [(f"{self._design}, seed {self.seed}", shown), (key, None)]

    def __repr__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        return as_html(self._sections())

    def plot(self) -> Figure:
        """One panel for each score, with bars of two Monte Carlo errors each way.

        Returns:
            A Matplotlib figure.
        """
        from matplotlib.figure import Figure

        names, places = self._shown, np.arange(len(self.table))
        figure = Figure((1.8 + 1.8 * len(names), 1.3 + 0.35 * len(places)), layout="constrained")
        panels = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
        baseline = self.table.index.isin([BEFORE, COMPLETE_CASE])
        for panel, name in zip(panels, names, strict=True):
            for rows, colour in ((baseline, "0.5"), (~baseline, "C0")):
                value, error = (self.table[column][rows] for column in (name, f"{name}_error"))
                panel.errorbar(value, places[rows], xerr=2 * error, fmt="o", color=colour)
            aim = {"coverage": 0.95, "relative_std_error": 1.0}.get(name, 0.0)
            panel.axvline(aim, color="0.3", linestyle=":", linewidth=1)
            panel.set_title(_SCORES[name][0], fontsize="medium")
            panel.locator_params(axis="x", nbins=3)
            panel.grid(axis="y", color="0.92")
        panels[0].set_yticks(places, list(map(printable, self.table.index)), parse_math=False)
        panels[0].set_ylim(len(places) - 0.5, -0.5)
        return figure


def summarise(
    outcomes: Mapping[str, list[Outcome]], truth: pd.DataFrame, design: str, seed: int
) -> Comparison:
    """`truth` is the analysis of the whole table."""
    table, by_term = {}, {}
    for name, own in outcomes.items():
        pairs = [
            (outcome.estimates.to_numpy(), before.estimates.to_numpy())
            for outcome, before in zip(own, outcomes[BEFORE], strict=True)
            if outcome.estimates is not None and before.estimates is not None
        ]
        scores = {score: _cell_score(own, score) for score in _SCORES}
        if pairs:
            found, reference = np.moveaxis(np.array(pairs), (1, 3), (0, 1))
            scores |= _estimate_scores(found, reference, truth, signed=False)
            for place, term in enumerate(truth.index):
                one = found[..., [place]], reference[..., [place]], truth.iloc[[place]]
                by_term[name, term] = _flat(_estimate_scores(*one, signed=True))
        failed, unconverged = len(own) - len(pairs), sum(outcome.unconverged for outcome in own)
        table[name] = _flat(scores) | {"failed": failed, "unconverged": unconverged}
    terms = pd.MultiIndex.from_tuples(list(by_term), names=["method", "term"])
    return Comparison(
        pd.DataFrame(table.values(), pd.Index(list(table), name="method")),
        pd.DataFrame(by_term.values(), terms),
        seed,
        design,
    )


def _estimate_scores(
    found: np.ndarray, reference: np.ndarray, truth: pd.DataFrame, signed: bool
) -> dict[str, Measure]:
    """`found`, and `reference` from before deletion, are (quantities, runs, terms)."""
    estimate, std_error, low, high = found
    true, unit = truth["estimate"].to_numpy(), truth["std_error"].to_numpy()
    unit = np.where(unit > 0, unit, np.nan)
    bias = measures.bias if signed else measures.absolute_bias
    return {
        "coverage": measures.coverage(low, high, true),
        # Against the same rows before deletion, which takes the noise of resampling out.
        "bias": bias(estimate / unit, reference[0] / unit),
        "rmse": measures.rmse(estimate / unit, true / unit),
        "relative_std_error": measures.relative_std_error(std_error, reference[1]),
    }


def _cell_score(outcomes: list[Outcome], name: str) -> Measure:
    """A run may have no cell of the kind to score."""
    values = [o.cells[name] for o in outcomes if not np.isnan(o.cells.get(name, np.nan))]
    return measures.average(values) if values else _UNKNOWN


def _flat(scores: Mapping[str, Measure]) -> dict[str, float]:
    return {
        column: number
        for name, score in scores.items()
        for column, number in zip((name, f"{name}_error"), score, strict=True)
    }
