"""Scoring draws against the truth.

If a model is right, a hidden value and its m draws are exchangeable. Both measures here follow
from that alone, so what they expect is exact for any m and any shape of distribution.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesimp.analysis.display import Section, as_html, as_text
from bayesimp.analysis.units import Scale


def _mean_distances(values: np.ndarray, truth: np.ndarray, discrete: bool) -> tuple:
    """From one sample to each true value, and between two different members of the sample."""
    values, count = np.sort(values), len(values)
    below = np.searchsorted(values, truth)
    if discrete:
        sizes = np.unique(values, return_counts=True)[1]
        equal = np.searchsorted(values, truth, "right") - below
        return 1 - equal / count, 1 - sizes @ (sizes - 1) / (count * (count - 1))
    values, truth = values - values[0], truth - values[0]
    sums = np.r_[0.0, np.cumsum(values)]
    to_truth = (truth * (2 * below - count) + sums[-1] - 2 * sums[below]) / count
    return to_truth, 2 * values @ np.arange(1 - count, count, 2) / (count * (count - 1))


@dataclass(frozen=True, eq=False)
class HiddenCells:
    """One column's hidden cells, in the user's units."""

    scale: Scale
    rows: pd.Index
    level: float
    truth: np.ndarray  # (cells,)
    draws: np.ndarray  # (m, cells)
    observed: np.ndarray  # all of the column's

    @cached_property
    def discrete(self) -> bool:
        on_its_points = self.scale.discrete and np.isin(self.draws, self.observed).mean() > 0.5
        return bool(self.scale.column.categorical or on_its_points)

    @property
    def _rank(self) -> int:
        """Of the draw at each end of an interval, counted from that end."""
        m = len(self.draws)
        return int(np.clip(round((m + 1) * (1 - self.level) / 2), 1, m // 2))

    @property
    def interval(self) -> np.ndarray:
        return np.sort(self.draws, axis=0)[[self._rank - 1, -self._rank]]

    @cached_property
    def _distances(self) -> np.ndarray:
        pairs = zip(self.draws.T, self.truth, strict=True)
        return np.array([_mean_distances(*pair, self.discrete) for pair in pairs]).T

    @property
    def hit(self) -> np.ndarray:
        """The share of draws that match the truth, or whether the interval holds it.

        A truth that ties with draws counts by the share of its possible ranks that lie inside.
        """
        if self.discrete:
            return 1 - self._distances[0]
        least, most = (self.draws < self.truth).sum(axis=0), (self.draws <= self.truth).sum(axis=0)
        inside = np.minimum(most, len(self.draws) - self._rank) - np.maximum(least, self._rank) + 1
        return np.maximum(inside, 0) / (most - least + 1)

    @property
    def expected(self) -> np.ndarray:
        """What `hit` averages under a right model. For categories, how often two draws match."""
        if self.discrete:
            return 1 - self._distances[1]
        return np.full(len(self.truth), 1 - 2 * self._rank / (len(self.draws) + 1))

    @property
    def std_error(self) -> float:
        """Of the mean of `hit` about that of `expected`, taking the cells as independent."""
        count, expected = len(self.truth), self.expected
        if self.discrete:
            return (
                float((self.hit - expected).std(ddof=1) / np.sqrt(count)) if count > 1 else np.nan
            )
        return float(np.sqrt(expected[0] * (1 - expected[0]) / count))

    @property
    def skill(self) -> float:
        """By the CRPS or the Brier score, in the forms that do not depend on m."""
        to_truth, between = self._distances
        blind, blind_between = _mean_distances(self.observed, self.truth, self.discrete)
        blind_score = blind.mean() - blind_between / 2
        return 1 - (to_truth - between / 2).mean() / blind_score if blind_score > 0 else np.nan

    def cells(self) -> pd.DataFrame:
        observed: object = self.truth
        if self.scale.column.categorical:
            observed = [self.scale.column.levels[int(code)] for code in self.truth]
        frame = pd.DataFrame({"row": list(self.rows), "observed": observed})
        frame.insert(0, "column", [self.scale.column.label] * len(frame))
        middle = np.median(self.draws, axis=0)
        for name, values in zip(("median", "low", "high"), (middle, *self.interval), strict=True):
            frame[name] = np.nan if self.discrete else values
        return frame.assign(hit=self.hit, expected=self.expected)


@dataclass(frozen=True, eq=False, repr=False)
class Overimputation:
    """How well observed cells were imputed once they were hidden."""

    _trials: tuple[HiddenCells, ...]

    @property
    def cells(self) -> pd.DataFrame:
        """One row for each hidden cell."""
        return pd.concat([trial.cells() for trial in self._trials], ignore_index=True)

    def summary(self) -> pd.DataFrame:
        """For each column, the rate of hits that was `found` and the one that was `expected`.

        Returns:
            A frame by column. A hit is an interval that holds the truth or, where `measure` is
            "match", a draw of the true category. `skill` is 0 for random draws from the observed
            values, and 1 for the truth.
        """
        rows = [
            {
                "measure": "match" if trial.discrete else "interval",
                "cells": len(trial.truth),
                "found": trial.hit.mean(),
                "expected": trial.expected.mean(),
                "std_error": trial.std_error,
                "skill": trial.skill,
            }
            for trial in self._trials
        ]
        labels = [trial.scale.column.label for trial in self._trials]
        return pd.DataFrame(rows, pd.Index(labels, name="column", tupleize_cols=False))

    def _sections(self) -> list[Section]:
        title = "How often an interval held a hidden value, or a draw matched a hidden category"
        return [(title, self.summary())]

    def __repr__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        return as_html(self._sections())
