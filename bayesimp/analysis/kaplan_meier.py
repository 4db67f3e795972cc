"""Kaplan–Meier curves, pooled on the log–log scale (Marshall, Altman, Holder and Royston, 2009)."""

import ast
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesimp.analysis.display import Section, as_html, as_text
from bayesimp.analysis.pooling import LIMITED
from bayesimp.analysis.result_frame import ResultFrame
from bayesimp.analysis.rubin import rubin_limits
from bayesimp.analysis.survey import Survey
from bayesimp.errors import InputError
from bayesimp.formula.expressions import Parser
from bayesimp.formula.model_formula import event_indicator, require_events
from bayesimp.numerics.ties import TOLERANCE, with_ties_restored

_MOST_TIMES, _SHOWN_TIMES = 5000, 5


@dataclass(frozen=True, eq=False, repr=False)
class SurvivalCurves:
    """Pooled Kaplan–Meier curves, from `Imputations.survival`.

    Attributes:
        time: The name of the time.
        level: Of the intervals, which rest on Greenwood's variance.
    """

    time: str
    level: float
    _groups: dict[str, list[tuple[np.ndarray, np.ndarray]]]  # each table's times and events
    _draw: Callable[["SurvivalCurves"], Any]

    def summary(self, times: Iterable[float] | None = None) -> pd.DataFrame:
        """The curves at some times.

        Args:
            times: By default 0, each time of an event, and the last time of the group.

        Returns:
            By group and time: the mean number `at_risk`, the `estimate`, `conf_low` and
            `conf_high`. Beyond a group's last time they are NaN, and so are the limits of a curve
            that has reached 0.
        """
        frames = {}
        for name, tables in self._groups.items():
            last = min(time.max() for time, _ in tables)
            at = np.unique(
                np.concatenate([[0, last], *(t[(e > 0) & (t <= last)] for t, e in tables)])
            )
            at = at[np.unique(np.linspace(0, len(at) - 1, _MOST_TIMES).round().astype(int))]
            at = at if times is None else np.array(times, float).ravel()
            at_risk, survival, variance = np.transpose(
                [_kaplan_meier(*one, at) for one in tables], (1, 0, 2)
            )
            limits = np.where(at > last, np.nan, _pooled(survival, variance, self.level))
            frames[name] = pd.DataFrame(
                np.c_[at_risk.mean(axis=0), limits.T], at, ["at_risk", *LIMITED]
            )
        return ResultFrame(pd.concat(frames, names=["group", "time"]))

    def medians(self) -> pd.DataFrame:
        """The times at which each curve, and its limits, reach a half.

        Returns:
            By group: `estimate`, `conf_low` and `conf_high`, or NaN where a half is not reached.
            Where a curve stays at exactly a half and then falls, it is the middle of that stretch.
        """
        curves = self.summary()[LIMITED].groupby("group", sort=False)
        found = {name: curve.droplevel("group").apply(_half_way) for name, curve in curves}
        return ResultFrame(pd.DataFrame(found).T.rename_axis("group"))

    def plot(self) -> Any:
        """Draw the curves with their intervals, above the numbers at risk.

        Returns:
            A Matplotlib figure.
        """
        return self._draw(self)

    def _sections(self) -> list[Section]:
        return [
            (
                f"Median {self.time}, from pooled Kaplan–Meier curves with {self.level:.0%} "
                "intervals",
                self.medians(),
            )
        ]

    def __repr__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        return as_html(self._sections())


def _half_way(curve: pd.Series) -> float:
    reached = curve[curve < 0.5 + TOLERANCE]
    if reached.empty:
        return np.nan
    below = reached.index[reached < 0.5 - TOLERANCE]
    return float(reached.index[0] + below[0]) / 2 if len(below) else float(reached.index[0])


def survival_groups(
    survey: Survey, time: Hashable, event: Hashable, by: Any
) -> dict[str, list[tuple[np.ndarray, np.ndarray]]]:
    data, table = survey.data, survey.data.table
    parser = Parser(str(event), table, "the event")
    happened = event_indicator(
        parser, ast.Name(str(event)) if event in table.labels else parser.syntax()
    )
    when = parser.numeric_column(table.position(time, "the time"))
    groups: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
    for name, condition in data.subgroups(by).items():
        tables = []
        for imputation in range(data.m):
            times, events = (one.quietly(data.lookup(imputation)) for one in (when, happened))
            require_events(events)
            rows = (survey.within(condition).weight(imputation) > 0) & ~np.isnan(times + events)
            if (times < 0).any():
                raise InputError(
                    f"{time!r} has a negative value. Correct it, or impute with bounds=(0, None)."
                )
            tables += [(times[rows], events[rows])] * bool(rows.any())
        if 0 < len(tables) < data.m:
            raise InputError(f"The group {name} has no row in some imputation. Merge small groups.")
        if tables:  # together, so that one instant is one number in all of them
            all_times = with_ties_restored(np.concatenate([times for times, _ in tables]))
            parts = np.split(all_times, np.cumsum([len(times) for times, _ in tables])[:-1])
            groups[name or "all"] = list(zip(parts, (e for _, e in tables), strict=True))
    if not groups:
        raise InputError("where leaves no row. Check the condition.")
    return groups


def _kaplan_meier(time: np.ndarray, event: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The number at risk, the estimate, and the variance of its logarithm."""
    times, which, counts = np.unique(time, return_inverse=True, return_counts=True)
    at_risk, events = np.cumsum(counts[::-1])[::-1], np.bincount(which, event)
    steps = events / (at_risk * np.maximum(at_risk - events, 1))
    passed = np.searchsorted(times, at, side="right")
    left = np.r_[at_risk, 0][np.searchsorted(times, at)]
    return np.array(
        [
            left,
            np.r_[1, np.cumprod(1 - events / at_risk)][passed],
            np.r_[0, np.cumsum(steps)][passed],
        ]
    )


def _pooled(survival: np.ndarray, variance: np.ndarray, level: float) -> np.ndarray:
    """Where some table's curve is at 0 or 1, the scale is the plain one."""
    inside = ((survival > 0) & (survival < 1)).all(axis=0)
    hazard = -np.log(np.where(inside, survival, 0.5))
    logged = np.exp(-np.exp(rubin_limits(np.log(hazard), variance / hazard**2, np.inf, level)))[
        [0, 2, 1]
    ]
    plain = np.clip(rubin_limits(survival, survival**2 * variance, np.inf, level), 0, 1)
    # Greenwood's variance has no value once nobody is left. It is not 0.
    plain[1:, ~survival.any(axis=0)] = np.nan
    return np.where(inside, logged, plain)
