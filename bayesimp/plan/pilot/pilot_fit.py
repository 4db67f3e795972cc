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

    @property
    def beyond_donors(self) -> bool:
        """Whether more recipients surely lie beyond all the donors than chance allows."""
        rows, x = self.candidates, self.x
        recipients = self._predicted[rows.recipients, 0]
        new = rows.values(self.pairs, rows.recipients)
        information = (x.T * self.estimate.weight) @ x + np.diag(self.prior)
        leverage = (new * np.linalg.solve(information, new.T).T).sum(axis=1)
        error = self.estimate.sigma * np.sqrt(np.abs(leverage))
        outside = (recipients + error < self.fitted.min()) | (
            recipients - error > self.fitted.max()
        )
        by_chance = 2 * len(recipients) / len(x)
        return bool(outside.sum() > by_chance + 3 * np.sqrt(by_chance) + 2)

    @property
    def extrapolates(self) -> bool:
        """And whether donors alone would shift the mean by a quarter of its standard error."""
        ordered, recipients = np.sort(self.fitted), self._predicted[self.candidates.recipients, 0]
        edge = min(2, (len(ordered) - 1) // 2)
        spread = self.transform.forward(np, self.candidates.y).std()
        beyond = np.abs(recipients - np.clip(recipients, ordered[edge], ordered[-1 - edge]))
        shortfall = np.minimum(beyond, spread).sum()  # a single outlier is no reason
        large = shortfall > 0.25 * spread * np.sqrt(len(ordered) + len(recipients))
        return bool(large and self.beyond_donors)

    @property
    def reach(self) -> float:
        """How far a normal fit's draws may go beyond the observed values, on the model's scale."""
        seen = self.transform.forward(np, self.candidates.y)
        recipients = self._predicted[self.candidates.recipients, 0]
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
