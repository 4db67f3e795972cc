"""Linear and Poisson regression with fixed effects, which are projected out and never estimated.

By the Frisch–Waugh–Lovell theorem the slopes are those of the residuals from the effects. Degrees
of freedom and the sandwich's factor follow the defaults of R's fixest.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesimp.analysis.glm import LINKS, independent_columns

# Relative. LSMR stops at the first, and a predictor that keeps under the second is absorbed.
_SOLVED, _ABSORBED = 1e-13, 1e-7
_MOST_ITERATIONS, _MOST_STEPS = 20_000, 50  # of LSMR, and of reweighted least squares
_SETTLED = 1e-8  # the last step's change in a linear predictor, as for the other regressions


class FixedEffects:
    def __init__(self, groups: Sequence[np.ndarray]) -> None:
        """Each effect's group in every row, by any code."""
        self.groups = [pd.factorize(codes)[0] for codes in groups]
        self.sizes = [int(codes.max()) + 1 for codes in self.groups]
        self.solved = True

    def residuals(self, columns: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Of (rows, columns), from their weighted regression on all the groups' indicators."""
        from scipy.sparse import csr_array
        from scipy.sparse.linalg import lsmr

        # Indicators of unit length are orthonormal within each effect, so few iterations remain.
        root, count = np.sqrt(weight), len(self.groups)
        values = [root / np.sqrt(np.bincount(codes, weight))[codes] for codes in self.groups]
        places = np.column_stack(self.groups) + np.cumsum([0, *self.sizes[:-1]])
        starts = np.arange(0, places.size + 1, count)
        indicators = csr_array((np.column_stack(values).ravel(), places.ravel(), starts))
        # Centred first, so that a large mean costs no digits.
        found = (columns - weight @ columns / weight.sum()).T * root
        for column in found:
            effects, stop, *_ = lsmr(indicators, column, 0, _SOLVED, _SOLVED, 0, _MOST_ITERATIONS)
            column -= indicators @ effects
            self.solved &= stop != 7  # the limit on iterations
        return (found / root).T

    def unabsorbed(self, x: np.ndarray, within: np.ndarray) -> np.ndarray:
        """Which predictors follow neither from the effects nor from those and the earlier ones."""
        left = np.linalg.norm(within, axis=0) > _ABSORBED * np.linalg.norm(x - x[0], axis=0)
        return independent_columns(within * (left & (np.ptp(x, axis=0) > 0)), _ABSORBED)

    @cached_property
    def _redundant(self) -> np.ndarray:
        """For each pair of effects, the sets of groups that share no row with the others.

        The two have one indicator too many in each (Abowd, Creecy and Kramarz, 2002).
        """
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        found = np.zeros((len(self.groups),) * 2, int)
        for i, j in zip(*np.tril_indices(len(found), -1), strict=True):
            ends, size = (self.groups[i], self.groups[j] + self.sizes[i]), self.sizes[i]
            graph = coo_array((np.ones(len(ends[0]), bool), ends), (size + self.sizes[j],) * 2)
            found[i, j] = connected_components(graph, directed=False)[0]
        return found

    def parameters(self, clusters: Sequence[np.ndarray] = ()) -> int:
        """Exact for two effects, and never too few for more.

        An effect that lies within the clusters costs a clustered sandwich nothing.
        """
        counted = [
            place
            for place, codes in enumerate(self.groups)
            if not any(_lies_within(codes, cluster) for cluster in clusters)
        ]
        redundant = self._redundant[np.ix_(counted, counted)].max(axis=1, initial=0).sum()
        return max(sum(self.sizes[place] for place in counted) - int(redundant), 1)


def _lies_within(codes: np.ndarray, cluster: np.ndarray) -> bool:
    of_group = np.empty(codes.max() + 1)
    of_group[codes] = cluster
    return bool((of_group[codes] == cluster).all())


def informative_rows(groups: Sequence[np.ndarray], counts: np.ndarray | None) -> np.ndarray:
    """Without groups that an effect fits exactly: those of one row, or whose `counts` are all 0."""
    codes, kept = [pd.factorize(one)[0] for one in groups], np.ones(len(groups[0]), bool)
    while True:
        before = kept.sum()
        for group in codes:
            kept &= np.bincount(group, kept)[group] > 1
            if counts is not None:
                kept &= np.bincount(group, kept * counts)[group] > 0
        if kept.sum() == before:
            return kept


class WithinFit(NamedTuple):
    coef: np.ndarray
    inverse_information: np.ndarray
    influence: np.ndarray  # (rows, terms)
    squares: float  # of the weighted working residuals
    converged: bool


def fit_within(
    effects: FixedEffects,
    x: np.ndarray,
    within: np.ndarray,
    y: np.ndarray,
    weight: np.ndarray,
    offset: np.ndarray,
    family: str,
) -> WithinFit:
    """By reweighted least squares. `within` has the residuals of `x` under `weight`."""
    link = LINKS[family]
    eta = y if link.free_dispersion else np.log((y + np.average(y, weights=weight)) / 2)
    for _ in range(_MOST_STEPS):
        variance = link.variance(mean := link.mean(eta))
        working, precision = eta + (y - mean) / variance, weight * variance
        if not link.free_dispersion:
            within = effects.residuals(x, precision)
        response = effects.residuals((working - offset)[:, None], precision)[:, 0]
        q, r = np.linalg.qr(within * np.sqrt(precision)[:, None])
        back = np.linalg.inv(r)
        coef = back @ (response * np.sqrt(precision) @ q)
        residuals, last = response - within @ coef, eta
        eta = working - residuals
        if settled := link.free_dispersion or np.abs(eta - last).max() < _SETTLED:
            break
    inverse, score = back @ back.T, precision * residuals
    influence = (within * score[:, None]) @ inverse
    return WithinFit(coef, inverse, influence, float(score @ residuals), settled and effects.solved)
