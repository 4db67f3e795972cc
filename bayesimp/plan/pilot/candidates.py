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
_COLLINEAR = 0.9  # a correlation, at which the variance of a slope is inflated fivefold
_FARTHEST = 8.0  # standard deviations; a column with a value beyond has too long a tail to multiply
# With fewer rows for each regressor, a category needs so many rows to keep its indicator. A guess.
_ROWS_PER_LEVEL, _FEWEST_OF_A_LEVEL = 2, 4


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

    def imputed(self, pairs: list[Pair], rows: np.ndarray) -> np.ndarray:
        """(rows, pairs) whether each value rests on an imputed cell."""
        found, regressors = np.zeros((len(rows), len(pairs)), bool), self.table.layout.regressors
        inputs = [regressors[first].inputs | regressors[second].inputs for first, second in pairs]
        for source in (
            frozenset().union(*inputs).intersection(self.table.holes) if len(rows) else ()
        ):
            found |= np.outer(
                np.isin(rows, self.table.holes[source]), [source in own for own in inputs]
            )
        return found

    def linear(self, exponential: bool) -> np.ndarray:
        """The regressors that enter with no more than the usual weak prior.

        Analyses take a skewed column either as it is or by its logarithm, so it enters in both
        forms, most of all where a recipient lies far out and so decides a slope. But not under an
        exponential: one large value would give a wild prediction, which the next column's model
        would then multiply again.
        """
        linear = self.usable.copy()
        linear[list(self.transformed) if exponential else self.doubtful] = False
        return linear

    @cached_property
    def usable(self) -> np.ndarray:
        """The eligible regressors; but where rows are scarce, no indicator of a rare category.

        Each would fit its own few rows and tell nothing of any other, at the cost of a coefficient.
        """
        layout, rare = self.table.layout, np.zeros(len(self.eligible), bool)
        columns = self.table.sources.columns
        if len(columns[self.source].observed) < _ROWS_PER_LEVEL * self.eligible.sum():
            for index in np.flatnonzero(self.eligible & (layout.role == Role.LEVEL)):
                regressor = layout.regressors[index]
                count = np.count_nonzero(columns[regressor.source].values == regressor.level)
                rare[index] = count < _FEWEST_OF_A_LEVEL
        return self.eligible & ~rare

    @cached_property
    def doubtful(self) -> list[int]:
        """The forms that must earn their place beside the column's other one.

        With few rows that is the untransformed form. Otherwise it is a winsorised one, which would
        leave the slope in the tail to the handful of rows that lie there.
        """
        if len(self.y) < _ROWS_PER_FORM * self.eligible.sum():
            return list(self.transformed)
        regressors = self.table.layout.regressors
        return [t for t in self.transformed.values() if regressors[t].transform.is_identity]

    @cached_property
    def _ranks(self) -> np.ndarray:
        ordered = np.sort(self.y)
        ranks = np.searchsorted(ordered, self.y) + np.searchsorted(ordered, self.y, "right")
        return ranks - ranks.mean()

    @cached_property
    def screened(self) -> np.ndarray:
        """The eligible regressors, or as many of the strongest as there are rows and time for."""
        regressors = np.flatnonzero(self.usable)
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
        found, tried = self._nonlinear if curves else ([], 0)
        layout = self.table.layout
        # A spline can level off too, and from enough rows to tell whether it should.
        curved = {layout.source[a] for term in found for a, b in term if not b}
        forms = [
            regressor
            for regressor in ([] if exponential else self.doubtful)
            if regressor in self.screened
            and (regressor in self.transformed or layout.source[regressor] not in curved)
        ]
        return [*(((regressor, 0),) for regressor in forms), *found], tried + len(forms)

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
        return [*terms, *self._products(factors, pairs)], tried

    def _products(self, factors: dict[int, list[int]], pairs: list[tuple[int, int]]) -> list[Term]:
        """Two nearly collinear predictors enter a product together.

        What matters may be the small part in which they differ, and neither shows that alone.
        """
        twins, found = self._twins(factors), dict[Term, None]()
        for a, b in pairs:
            sides = [twins.get(source, factors[source]) for source in (a, b)]
            if sides[0] == sides[1] or len(sides[0]) * len(sides[1]) > MOST_GROUP_SIZE:
                sides = [factors[a], factors[b]]
            source = self.table.layout.source
            ordered = (sorted(pair, key=source.__getitem__) for pair in product(*sides))
            found[tuple(sorted((first, second) for first, second in ordered))] = None
        return list(found)

    def _twins(self, factors: dict[int, list[int]]) -> dict[int, list[int]]:
        """By source, its regressor and its twin's, in the forms in which they agree best."""
        layout = self.table.layout
        single = [own[0] for own in factors.values() if len(own) == 1]
        plain = [layout.find(layout.source[one], Role.LINEAR) or one for one in single]
        close = []
        for forms in (single, plain):
            z = self.table.x[:, forms][self.fitted]
            z = (z - z.mean(axis=0)) / (z.std(axis=0) + 1e-12)
            z *= (forms is single) | (np.abs(self.table.x[:, forms]).max(axis=0) < _FARTHEST)
            correlation = np.triu(np.abs(z.T @ z) / len(z), 1)
            pairs = np.argwhere(correlation > _COLLINEAR).tolist()
            close += [(-correlation[i, j], [forms[i], forms[j]]) for i, j in pairs]
        twins: dict[int, list[int]] = {}
        for _, regressors in sorted(close):
            if twins.keys().isdisjoint(sources := layout.source[regressors].tolist()):
                twins |= dict.fromkeys(sources, regressors)
        return twins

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
