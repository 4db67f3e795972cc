"""One pilot fit, and what it shows about its column."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesimp.numerics.subsamples import fixed_generator
from bayesimp.numerics.transforms import Transform
from bayesimp.plan.pilot import misfit
from bayesimp.plan.pilot.candidates import Candidates, Pair, Term
from bayesimp.plan.pilot.marginal_likelihood import WORTH_A_ROW, Shrinkage
from bayesimp.plan.pilot.pilot_families import Estimate

FEWEST_ROWS = 20  # to look for curves or for misfit
_PRIOR_ODDS = 2.0  # as a logarithm, for a family's own distribution against donors
# Shares of the variance that are left unexplained, in all the rows and among so many outermost
# ones. They are guesses, and stand for correlations of about 0.87 and 0.7.
_TIGHT_OVERALL, _TIGHT_IN_A_TAIL, _TAIL_ROWS = 0.25, 0.5, 20
_STRANGE = 0.05  # of a predictor's range among the donors; by chance a value is seldom so far out
_MOST_PATTERNS = 20  # of holes, each of which takes a regression; the commonest come first
_LEAST_RIDGE = 1e-3  # which only keeps collinear predictors apart


@dataclass(frozen=True, eq=False)
class PilotFit:
    candidates: Candidates
    family: str
    transform: Transform
    terms: dict[Term, Shrinkage]  # those that were added to the linear ones
    pairs: list[Pair]  # the fit's columns, linear ones first
    prior: np.ndarray  # their precisions, over that of the errors
    estimate: Estimate
    ridge: float = 0.0  # the linear terms' learned penalty, where the rows are too few for them

    @property
    def score(self) -> float:
        """Akaike's estimate of the log-likelihood that it would have on new rows."""
        return self.estimate.log_likelihood - self.estimate.slopes_df - self.estimate.other_df

    @cached_property
    def unexplained(self) -> float:
        """The residuals' share of the variance; of Gini's impurity, for categories."""
        y, found = self.candidates.y, self.estimate
        if self.family == "gaussian":  # by absolute errors, which outliers do not dominate
            response = self.transform.forward(np, y)
            total = np.abs(response - np.median(response)).mean()
            return float(np.abs(found.score).mean() / (total + 1e-200)) ** 2
        shares = np.unique(y, return_counts=True)[1] / len(y)
        return float((1 - np.diff(found.cumulative, axis=0).mean()) / (1 - shares @ shares + 1e-9))

    @property
    def linear(self) -> np.ndarray:
        """The sweep's regressors, of which the fit may have only the strongest."""
        return self.candidates.linear(is_exponential(self.family, self.transform))

    @property
    def x(self) -> np.ndarray:
        return self.candidates.values(self.pairs, self.candidates.fitted)

    def whitened(self, columns: np.ndarray) -> np.ndarray:
        """(fitted rows, columns) on the scale on which the errors are independent."""
        return columns

    @cached_property
    def _predicted(self) -> np.ndarray:
        """(rows, linear predictors) in all the pilot table's rows."""
        return self.candidates.values(self.pairs, slice(None)) @ self.estimate.coef

    @property
    def fitted(self) -> np.ndarray:
        return self._predicted[self.candidates.fitted, 0]

    @cached_property
    def _quantiles(self) -> np.ndarray:
        below, through = self.estimate.cumulative
        return below + fixed_generator().random(len(below)) * (through - below)

    @cached_property
    def flaw(self) -> str | None:
        """What speaks most against the fitted distribution, if donors are the better bet."""
        y, sigma = self.candidates.y, self.estimate.sigma
        if len(y) < FEWEST_ROWS or sigma <= 1e-6 * self.fitted.std():
            return None
        evidence = {
            "the errors have another shape": misfit.other_shape(self._quantiles, self.fitted),
            "the spread is uneven": misfit.uneven_spread(self._quantiles, self.x),
        }
        if self.family == "gaussian":
            evidence["the values stop at an edge"] = misfit.hard_edge(self._cumulative_at_edges())
        strongest = max(evidence, key=evidence.__getitem__)
        total = sum(max(value, 0.0) for value in evidence.values())
        if total > _PRIOR_ODDS + 4 * WORTH_A_ROW * len(y):
            return strongest
        # Donors are safe under either answer, so they also win where the evidence is even.
        overshoots = self.transform.power < 1 / 2 and self._linear_as_it_is() > -1
        return "another column is linear in it, and not" if overshoots else None

    def _linear_as_it_is(self) -> float:
        rows, table = self.candidates, self.candidates.table
        regressors = rows.screened[self.linear[rows.screened]]
        x = table.x[:, regressors][rows.fitted]
        known = np.ones((len(table.x), len(regressors)), bool)
        for place, source in enumerate(table.layout.source[regressors].tolist()):
            known[table.holes.get(source, []), place] = False
        known = known[rows.fitted]
        return misfit.linear_as_it_is(x, known, rows.y, self.transform.forward(np, rows.y))

    def _cumulative_at_edges(self) -> np.ndarray:
        from scipy.special import ndtr

        values = np.unique(self.candidates.y)
        half = np.diff(values).min() / 2
        # Draws keep the column's sign, so an edge at 0 is no flaw.
        low = -np.inf if 0 <= values[0] <= half else values[0] - half
        edges = self.transform.forward(np, np.array([[low], [values[-1] + half]]))
        chances = ndtr((edges - self.fitted) / self.estimate.sigma)
        return chances * np.array([[np.isfinite(low)], [1.0]])

    @cached_property
    def _foreseen(self) -> tuple[np.ndarray, np.ndarray]:
        """The recipients' predictions, and their standard errors.

        Where one or its row lies beyond all the donors, it is made again from the observed cells
        alone. Otherwise each column's extrapolation would pass for evidence in the next one's.
        """
        rows, x, found = self.candidates, self.x, self.estimate
        new = rows.values(self.pairs, rows.recipients)
        predicted = new @ found.coef[:, 0]
        information = (x.T * found.weight) @ x + np.diag(self.prior)
        variance = found.sigma**2 * np.abs(
            (new * np.linalg.solve(information, new.T).T).sum(axis=1)
        )
        excess = np.abs(predicted - np.clip(predicted, self.fitted.min(), self.fitted.max()))
        low, high = x.min(axis=0), x.max(axis=0)
        strange = (np.abs(new - np.clip(new, low, high)) > _STRANGE * (high - low)).any(axis=1)
        outside = np.flatnonzero((excess > 0) | strange)
        imputed = rows.imputed(self.pairs, rows.recipients[outside])
        patterns, which, counts = np.unique(
            imputed, axis=0, return_inverse=True, return_counts=True
        )
        for pattern in np.argsort(-counts, kind="stable")[:_MOST_PATTERNS]:
            own, seen = outside[which.ravel() == pattern], ~patterns[pattern]
            if seen.all():
                continue
            (inverse, coef, lost), given = self._from_fewer(seen), new[own][:, seen]
            leverage = ((given @ inverse) * given).sum(axis=1)
            predicted[own], variance[own] = given @ coef, lost + (lost + found.sigma**2) * leverage
        return predicted, np.sqrt(variance)

    def _from_fewer(self, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The predictions regressed on some of the fit's columns: (X′X)⁻¹, the coefficients, and
        the variance that is lost.
        """
        x = self.x[:, seen]
        inverse = np.linalg.inv(x.T @ x + _LEAST_RIDGE * np.eye(x.shape[1]))
        coef = inverse @ (self.fitted @ x)
        return inverse, coef, float(((self.fitted - x @ coef) ** 2).mean())

    def freedom_in(self, row: int) -> float:
        """A normal cell's variance given the whole row, over that given only its observed cells."""
        lost = self._from_fewer(~self.candidates.imputed(self.pairs, np.array([row]))[0])[2]
        return self.estimate.sigma**2 / (self.estimate.sigma**2 + lost + 1e-300)

    @property
    def _surely_beyond(self) -> np.ndarray:
        """How many recipients lie below all the donors, and how many above."""
        predicted, error = self._foreseen
        beyond = predicted + error < self.fitted.min(), predicted - error > self.fitted.max()
        return np.sum(beyond, axis=1)

    @property
    def beyond_donors(self) -> bool:
        """Whether more recipients surely lie beyond all the donors than chance allows."""
        by_chance = 2 * len(self.candidates.recipients) / len(self.fitted)
        return bool(self._surely_beyond.sum() > by_chance + 3 * np.sqrt(by_chance) + 2)

    @property
    def extrapolates(self) -> bool:
        """Whether donors alone would shift the mean by a quarter of its standard error, or would
        break a tight relation in its tail.
        """
        ordered, recipients = np.sort(self.fitted), self._foreseen[0]
        edge = min(2, (len(ordered) - 1) // 2)
        spread = self.transform.forward(np, self.candidates.y).std()
        beyond = np.abs(recipients - np.clip(recipients, ordered[edge], ordered[-1 - edge]))
        shortfall = np.minimum(beyond, spread).sum()  # a single outlier is no reason
        large = shortfall > 0.25 * spread * np.sqrt(len(ordered) + len(recipients))
        return bool(large and self.beyond_donors) or self._is_tight_in_a_tail

    @property
    def _is_tight_in_a_tail(self) -> bool:
        """Whether some recipient lies beyond donors whose values still rise with their predictions.

        It then has the leverage to decide a slope, and a value that the model can tell.
        """
        if not (sides := self._surely_beyond > 0).any():
            return False
        response, order = self.transform.forward(np, self.candidates.y), np.argsort(self.fitted)
        left = max(len(response) - self.estimate.slopes_df, 1e-9)
        squares = (self.estimate.score[:, 0] * len(response) / left) ** 2  # as on new rows
        tails = np.array([order[:_TAIL_ROWS], order[-_TAIL_ROWS:]])
        rising = squares[tails].mean(axis=1) < _TIGHT_IN_A_TAIL * response[tails].var(axis=1)
        return bool(squares.mean() < _TIGHT_OVERALL * response.var() and rising[sides].all())

    @property
    def reach(self) -> float:
        """How far a normal fit's draws may go beyond the observed values, on the model's scale."""
        seen, recipients = self.transform.forward(np, self.candidates.y), self._foreseen[0]
        beyond = np.abs(recipients - np.clip(recipients, seen.min(), seen.max())).max(initial=0.0)
        return float(beyond + 4 * self.estimate.sigma)

    @property
    def error_sizes(self) -> np.ndarray:
        """How far each fitted row lies from its median, as a normal score of mean 1."""
        from scipy.special import ndtri

        size = np.abs(ndtri(np.clip(self._quantiles, 1e-4, 1 - 1e-4))) + 1e-9
        return size / size.mean()

    def residuals(self) -> np.ndarray:
        """(pilot table's rows, responses), and 0 in the rows that were not fitted."""
        from scipy.special import ndtri

        found = self.estimate.score[:, self.family == "softmax" :]  # the categories' add up to 0
        if self.family == "gaussian":  # as normal scores, which no outlier dominates
            found = ndtri((found.argsort(axis=0).argsort(axis=0) + 0.5) / len(found))
        residuals = np.zeros((len(self.candidates.table.x), found.shape[1]))
        residuals[self.candidates.fitted] = found
        return residuals

    def reliance(self) -> dict[int, float]:
        """By source, the variance of its part in the predictions, over that of the errors."""
        source, x = self.candidates.table.layout.source[np.array(self.pairs)], self.x
        coef, covariance = self.estimate.coef / self.estimate.sigma, np.atleast_2d(np.cov(x.T))
        parts = {
            s: coef * (source == s).any(axis=1)[:, None]
            for s in set(source.ravel().tolist()) - {-1}
        }
        return {s: float((part * (covariance @ part)).sum()) for s, part in parts.items()}

    @property
    def rests_on_observed_cells(self) -> bool:
        """Whether a good share of the recipients have all the columns that the fit relies on."""
        rows, reliance = self.candidates, self.reliance()
        if not (len(rows.recipients) and reliance):
            return True
        chief = [s for s, part in reliance.items() if part >= max(reliance.values()) / 4]
        lacking = np.concatenate([rows.table.holes.get(source, []) for source in chief])
        return bool(np.isin(rows.recipients, lacking).mean() < 0.9)

    def impute(self) -> np.ndarray:
        """Values for the pilot table's holes."""
        generator, y = fixed_generator(), self.candidates.y
        eta = self._predicted[self.candidates.recipients]
        values = np.unique(y)
        if self.family == "softmax":
            return values[(eta + generator.gumbel(size=eta.shape)).argmax(axis=1)]
        order = np.lexsort((generator.random(len(y)), self.fitted))
        low, high = (np.searchsorted(self.fitted[order], eta[:, 0], s) for s in ("left", "right"))
        donor = order[np.clip(generator.integers(low - 3, high + 3), 0, len(y) - 1)]
        if self.family != "gaussian":
            return y[donor]
        scale, drawn = self.transform.forward(np, values), eta[:, 0] + self.estimate.score[donor, 0]
        return self.candidates.table.restored(self.candidates.source, drawn, scale, values)


def is_exponential(family: str, transform: Transform) -> bool:
    return family == "negative_binomial" or not transform.is_identity
