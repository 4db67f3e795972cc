"""A pilot fit's estimates in a panel. Each value is predicted from the unit's earlier ones, so
that the families' likelihoods compare.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesimp.numerics.transforms import Transform
from bayesimp.plan.panels import findings
from bayesimp.plan.panels.series_fit import Rows, SeriesFit
from bayesimp.plan.pilot import misfit, pilot_families
from bayesimp.plan.pilot.column_pilot import RIDGE
from bayesimp.plan.pilot.marginal_likelihood import WORTH_A_ROW
from bayesimp.plan.pilot.pilot_families import Estimate
from bayesimp.plan.pilot.pilot_fit import FEWEST_ROWS, PilotFit

_SKEWED = 0.2  # a guess at the least skew that matters, beside three standard errors
_HISTORY_PRECISION = 0.16  # as for any other slope of a family with a link


@dataclass(frozen=True, eq=False)
class SeriesPilotFit(PilotFit):
    series: SeriesFit | None = None

    def whitened(self, columns: np.ndarray) -> np.ndarray:
        assert self.series is not None
        return self.series.unexplained(columns) * self.series.usual_sd

    @cached_property
    def flaw(self) -> str | None:
        """Donors lend only their innovations, so only the shape of those can call for them."""
        from scipy.special import ndtr

        assert self.series is not None
        fit = findings.with_unit_spreads(self.series) or self.series
        later = fit.rows.telling
        z = fit.innovations[later]
        if len(z) < FEWEST_ROWS or z.std() < 1e-3:
            return None
        if self.series.rows.panel.timed:  # the model's shocks give long tails, but not a skew
            held = np.clip(z / z.std(), -3, 3)
            skew = abs(((held - held.mean()) ** 3).mean()) / held.std() ** 3
            return "the errors are skewed" if skew > _SKEWED + 3 * np.sqrt(6 / len(z)) else None
        # Against the same prior odds as in a flat table.
        evidence = misfit.other_shape(ndtr(z / z.std()), 0 * z)
        return "the errors have another shape" if evidence > 2 + 4 * WORTH_A_ROW * len(z) else None

    @property
    def extrapolates(self) -> bool:
        """A series may go on beyond all that was seen."""
        assert self.series is not None
        return self.series.rows.panel.timed or super().extrapolates

    @property
    def reach(self) -> float:
        assert self.series is not None
        return 0.0 if self.series.rows.panel.timed else super().reach


def series_estimate(
    fit: SeriesFit,
    own: np.ndarray,
    transform: Transform,
    unit: float,
    least: float,
    x: np.ndarray,
    y: np.ndarray,
    penalty: np.ndarray,
) -> Estimate:
    """Generalised least squares on `x`, beside the panel's `own` regressors."""
    response = transform.forward(np, y)
    size = float(response.std()) or 1.0
    white = fit.whitened(np.column_stack([x, own, response - response.mean()])) * fit.usual_sd
    gram = white[:, :-1].T @ white[:, :-1]
    prior = np.r_[penalty, np.full(own.shape[1], RIDGE)]
    # A ridge that stands for a flat prior has to stay small beside the whitened squares.
    prior = np.where(prior <= RIDGE, RIDGE * fit.usual_sd**2, prior)
    inverse = np.linalg.inv(gram + np.diag(prior + 1e-10 * np.diag(gram)))
    coef = inverse @ (white[:, -1] @ white[:, :-1])
    score = white[:, -1] - white[:, :-1] @ coef
    sigma = max(float(np.sqrt((score**2).mean())), 1e-9 * size)
    relative = fit.sd / fit.usual_sd
    likelihood, cumulative = pilot_families.as_recorded(
        y, response - score * relative, sigma * relative, transform, unit, least
    )
    coef[0] += response.mean()
    df = float((inverse * gram).sum() - 1), int((~np.isnan(fit.theta)).sum()) + 1
    return Estimate(
        coef[: x.shape[1], None],
        score[:, None],
        np.ones(len(y)),
        likelihood,
        *df,
        cumulative,
        sigma,
    )


def history_of(rows: Rows, y: np.ndarray, family: str) -> np.ndarray:
    """What a discrete column's earlier values say: the last, their mean, and that there is none."""
    if family == "softmax":
        values = 1.0 * (y[:, None] == pd.Series(y).value_counts().index[:3].to_numpy())
    else:
        values = np.log1p(y) if family == "negative_binomial" else pd.Series(y).rank().to_numpy()
        values = values[:, None]
    values = (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-9)
    order = np.lexsort((rows.panel.wave[rows.rows], rows.unit))
    units = pd.DataFrame(values[order]).groupby(rows.unit[order])
    count = units.cumcount().to_numpy()[:, None]
    mean = (units.cumsum().to_numpy() - values[order]) / np.maximum(count, 1)
    history = np.empty((len(y), 3 * values.shape[1] + 1))
    history[order] = np.hstack(
        [units.shift(fill_value=0.0), mean, mean / np.maximum(count, 1), count == 0]
    )
    return history


def with_history(
    estimator: Callable[..., Estimate],
    history: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    prior: np.ndarray,
) -> Estimate:
    prior = np.r_[prior, np.full(history.shape[1], _HISTORY_PRECISION)]
    found = estimator(np.hstack([x, history]), y, prior)
    return found._replace(coef=found.coef[: x.shape[1]])
