"""What a donor should share with its recipient, besides the predicted mean."""

import numpy as np

from bayesimp.draws.local_matching import MATCHING_VARIABLES
from bayesimp.plan.design.layout import Role
from bayesimp.plan.pilot.candidates import Pair
from bayesimp.plan.pilot.pilot_fit import PilotFit

_SPREAD_PENALTY = 20.0  # on its linear terms, most of which it will not need
# What one standard deviation of a predictor counts for in matching, beside one of the residuals.
_PREDICTOR_WEIGHT = 0.2


def matching_variables(mean: PilotFit, spread: PilotFit) -> list[dict[Pair, float]]:
    """As weights on the design: the relative spread, and then the most telling predictors."""
    x, rows = spread.x, mean.candidates
    learned = [one.penalty for term, one in spread.terms.items() for _ in term]
    linear = len(spread.pairs) - len(learned)
    penalty = np.r_[0, np.full(linear - 1, _SPREAD_PENALTY), learned]
    coef = np.linalg.solve(x.T @ x + np.diag(penalty), spread.candidates.y @ x)
    regressors = [
        regressor
        for regressor in rows.screened[1:].tolist()
        if regressor not in rows.transformed and rows.table.layout.role[regressor] != Role.SMOOTH
    ]
    values = rows.table.x[:, regressors][rows.fitted]
    values = (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-9)
    predictions = np.array([mean.fitted / mean.estimate.sigma, x @ coef])
    best = np.argsort(-((predictions @ values) ** 2).sum(axis=0), kind="stable")
    others = [{(regressors[i], 0): _PREDICTOR_WEIGHT} for i in best[: MATCHING_VARIABLES - 1]]
    return [dict(zip(spread.pairs, coef.tolist(), strict=True)), *others]
