"""The terms that one column's regression may take, and their values in the pilot table."""

from functools import cached_property
from itertools import combinations, product

import numpy as np

from bayesimp.plan.design.layout import Role
from bayesimp.plan.pilot.marginal_likelihood import MOST_GROUP_SIZE
from bayesimp.plan.pilot.pilot_table import PilotTable

# A column of a design, as the two regressors whose product it is. Regressor 0 is the intercept.
Pair = tuple[int, int]
Term = tuple[Pair, ...]

MOST_PREDICTORS, _ROWS_PER_PREDICTOR = 40, 4
_MOST_CURVES, _MOST_PRODUCTS = 10, 30
_ROWS_PER_FORM = 10


class Candidates:
    """`eligible` marks the regressors that may predict, and `fitted` the rows to use."""

    def __init__(
        self,
        table: PilotTable,
        source: int,
        eligible: np.ndarray,
        fitted: np.ndarray,
        y: np.ndarray,
    ) -> None:
        self.table, self.eligible, self.fitted, self.y = table, eligible, fitted, y
        self.source, self.recipients, layout = source, table.holes[source], table.layout
        transforms = np.flatnonzero(eligible & (layout.role == Role.TRANSFORMED)).tolist()
        # From each skewed predictor's own regressor to that of its transform.
        self.transformed = {layout.find(layout.source[t], Role.LINEAR) or 0: t for t in transforms}

    def values(self, pairs: list[Pair], rows: np.ndarray | slice) -> np.ndarray:
        first, second = np.array(pairs).T
        columns, products = self.table.x.T, np.flatnonzero(second)
        values = columns[first]
        values[products] *= columns[second[products]]
        return values.take(np.arange(len(self.table.x))[rows], axis=1).T

    def linear(self, exponential: bool) -> np.ndarray:
        """The regressors that enter with no more than the usual weak prior.

        Analyses take a skewed column either as it is or by its logarithm, so it enters in both
        forms, most of all where a recipient lies far out and so decides a slope. But not under an
        exponential: one large value would give a wild prediction, which the next column's model
        would then multiply again.
        """
        linear = self.eligible.copy()
        linear[list(self.transformed) if exponential else self._doubtful] = False
        return linear

    @cached_property
    def _doubtful(self) -> list[int]:
        """The untransformed regressors that must earn their place, as there are few rows."""
        return list(self.transformed) if len(self.y) < _ROWS_PER_FORM * self.eligible.sum() else []

    @cached_property
    def _ranks(self) -> np.ndarray:
        ordered = np.sort(self.y)
        ranks = np.searchsorted(ordered, self.y) + np.searchsorted(ordered, self.y, "right")
        return ranks - ranks.mean()

    @cached_property
    def screened(self) -> np.ndarray:
        """The eligible regressors, or as many of the strongest as there are rows and time for."""
        regressors = np.flatnonzero(self.eligible)
        most = min(MOST_PREDICTORS, len(self.y) // _ROWS_PER_PREDICTOR)
        if len(regressors) <= most + 1:
            return regressors
        ranks = np.zeros(len(self.table.x))
        ranks[self.fitted] = self._ranks
        strength = (np.abs(ranks @ self.table.x) / self.table.spread)[regressors[1:]]
        best = regressors[1:][np.argsort(-strength, kind="stable")[:most]]
        # A skewed predictor's transform stands in wherever its own form is left out.
        return np.unique(
            [0, *best, *(self.transformed.get(regressor, 0) for regressor in best.tolist())]
        )

    def terms(self, exponential: bool, curves: bool) -> tuple[list[Term], int]:
        """Those that a fit may add, and how many there were before a screen."""
        raw = (
            []
            if exponential
            else [regressor for regressor in self._doubtful if regressor in self.screened]
        )
        found, tried = self._nonlinear if curves else ([], 0)
        return [*(((regressor, 0),) for regressor in raw), *found], tried + len(raw)

    @cached_property
    def _nonlinear(self) -> tuple[list[Term], int]:
        factors = self._factors()
        pairs = [
            (a, b)
            for a, b in combinations(factors, 2)
            if len(factors[a]) * len(factors[b]) <= MOST_GROUP_SIZE
        ]
        curved = [source for source in factors if source in self.table.splines]
        tried = len(curved) + len(pairs)
        if len(curved) > _MOST_CURVES or len(pairs) > _MOST_PRODUCTS:
            promise = self._promise(factors)
            curved = sorted(curved, key=lambda source: -promise[source, source])[:_MOST_CURVES]
            pairs = sorted(pairs, key=lambda pair: -promise[pair])[:_MOST_PRODUCTS]
        splines = [group for source in curved for group in self.table.splines[source]]
        terms: list[Term] = [tuple((regressor, 0) for regressor in group) for group in splines]
        terms += [tuple(product(factors[a], factors[b])) for a, b in pairs]
        return terms, tried

    def _factors(self) -> dict[int, list[int]]:
        """By source, the regressors through which a screened predictor enters products."""
        sources = set(self.table.layout.source[self.screened].tolist())
        return {s: regressors for s, regressors in self.table.factors.items() if s in sources}

    def _promise(self, factors: dict[int, list[int]]) -> np.ndarray:
        """By two sources, how well their product goes with a linear fit's residuals."""
        x = self.table.x[:, self.screened][self.fitted]
        residuals = self._ranks - x @ np.linalg.solve(
            x.T @ x + 1e-3 * np.eye(x.shape[1]), self._ranks @ x
        )
        regressors = np.concatenate(list(factors.values()))
        z = self.table.x[:, regressors][self.fitted]
        z -= z.mean(axis=0)
        squares = z**2
        strength = ((z.T * residuals) @ z) ** 2 / (squares.T @ squares + 1e-9)
        # A strong predictor's curve may be of any shape, and its interactions are the likeliest.
        main = (self._ranks @ z) ** 2 / (squares.sum(axis=0) * self._ranks.var() + 1e-9)
        heredity = np.log1p(main) / 2
        strength = strength / (residuals.var() + 1e-200) + heredity + heredity[:, None]
        source = self.table.layout.source[regressors]
        promise = np.zeros((source.max() + 1,) * 2)
        np.maximum.at(promise, (source[:, None], source), strength)
        return promise
