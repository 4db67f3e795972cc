"""Trial regressions on a sample of rows, which give the evidence for each choice."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesimp.plan.cleaning import inlying
from bayesimp.plan.layout import Layout
from bayesimp.plan.shape import MOST_SCALE_POINTS
from bayesimp.table.column import Column

_MOST_ROWS, _ENOUGH_ROWS = 5000, 500
_MOST_PREDICTORS, _ROWS_PER_PREDICTOR = 40, 4


def fixed_generator() -> np.random.Generator:
    """The plan depends on the table alone, and never on the run's seed."""
    return np.random.default_rng(0)


@dataclass(frozen=True, eq=False)
class Probe:
    """One column's observed rows, beside its most promising predictors."""

    y: np.ndarray
    x: np.ndarray  # holes hold the predictor's mean
    unknown: np.ndarray  # where those holes are
    recipients: np.ndarray  # the predictors in the rows to be filled
    slots: np.ndarray  # which slots of the layout the predictors are

    def __len__(self) -> int:
        return len(self.y)

    def subset(self, kept: np.ndarray) -> Probe:
        return replace(self, y=self.y[kept], x=self.x[kept], unknown=self.unknown[kept])

    @cached_property
    def inverse(self) -> np.ndarray:
        gram = self.x.T @ self.x
        return np.linalg.inv(gram + np.diag(1e-9 * np.diag(gram) + 1e-9))

    def coefficients(self, response: np.ndarray) -> np.ndarray:
        # Centred first, so that a large mean does not leak through the small ridge.
        mean = response.mean()
        coef = self.inverse @ ((response - mean) @ self.x)
        coef[0] += mean
        return coef

    def residuals(self, response: np.ndarray) -> np.ndarray:
        return response - self.x @ self.coefficients(response)

    def t_statistics(self, response: np.ndarray) -> np.ndarray:
        squares = (self.residuals(response) ** 2).sum() + 1e-300
        variance = squares / max(len(self) - self.x.shape[1], 1) * np.diag(self.inverse)
        return self.coefficients(response) / np.sqrt(variance)

    def well_predicted(self, response: np.ndarray) -> np.ndarray:
        """The rows that lack no important predictor. The others would pass for heavy tails."""
        coef = self.coefficients(response)
        blur = self.unknown @ (coef**2 * self.x.var(axis=0))
        enough = min(len(self), max(30, 3 * self.x.shape[1], len(self) // 10))
        limit = max(0.2 * self.residuals(response).var(), np.sort(blur)[enough - 1])
        return blur <= limit


class Prober:
    """`eligible` gives the slots that may predict a column.

    With `inlying`, trials leave outliers out. It keeps their rows for later probers.
    """

    def __init__(
        self,
        columns: Sequence[Column],
        layout: Layout,
        eligible: Callable[[int], np.ndarray] | None = None,
        inlying: dict[tuple, np.ndarray] | None = None,
    ) -> None:
        self.columns, self.layout, self._inlying = columns, layout, inlying
        self.eligible = eligible or (lambda source: ~layout.depends_on(source))
        self.rows = at_most(np.arange(len(columns[0].values)), _MOST_ROWS)
        self.x, self.unknown = self._encode(self.rows)

    def _encode(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.layout.encode(np.column_stack([column.values[rows] for column in self.columns]))

    def sample(self, fitted: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Row numbers, their design and its holes, with enough of the `fitted` rows among them."""
        if fitted[self.rows].sum() >= min(_ENOUGH_ROWS, fitted.sum()):
            return self.rows, self.x, self.unknown
        rows = np.union1d(self.rows, at_most(np.flatnonzero(fitted), _MOST_ROWS))
        return rows, *self._encode(rows)

    def probe(self, source: int, spike: float | None = None) -> Probe:
        column = self.columns[source]
        fitted = ~column.missing & (column.values != spike if spike is not None else True)
        rows, x, unknown = self.sample(fitted)
        kept = np.flatnonzero(fitted[rows])
        y = column.values[rows[kept]]
        slots = self._screen(x, kept, y, source)
        x, unknown = x[:, slots], unknown[:, slots]
        probe = Probe(y, x[kept], unknown[kept], x[column.missing[rows]], slots)
        if self._inlying is None or column.categorical or len(np.unique(y)) <= MOST_SCALE_POINTS:
            return probe
        if (source, spike) not in self._inlying:
            room = len(self.rows), min(len(self.layout), _MOST_PREDICTORS + 1)
            self._inlying[source, spike] = inlying(probe.x, y, room)
        return probe.subset(self._inlying[source, spike])

    def _screen(self, x: np.ndarray, kept: np.ndarray, y: np.ndarray, source: int) -> np.ndarray:
        candidates = np.flatnonzero(self.eligible(source))
        most = min(_MOST_PREDICTORS, len(y) // _ROWS_PER_PREDICTOR)
        if len(candidates) <= most + 1:
            return candidates
        ranks = np.zeros(len(x))
        ranks[kept] = np.searchsorted(np.sort(y), y)
        ranks[kept] -= ranks[kept].mean()
        strength = np.abs(ranks @ x) / (self._spread if x is self.x else x.std(axis=0) + 1e-12)
        best = candidates[1:][np.argsort(-strength[candidates[1:]], kind="stable")[:most]]
        return np.r_[0, np.sort(best)]

    @cached_property
    def _spread(self) -> np.ndarray:
        return self.x.std(axis=0) + 1e-12


def at_most(rows: np.ndarray, most: int) -> np.ndarray:
    return rows if len(rows) <= most else np.sort(fixed_generator().choice(rows, most, False))
