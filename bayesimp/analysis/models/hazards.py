"""Cox regression, with Efron's treatment of ties."""

import numpy as np
import pandas as pd

from bayesimp.analysis.models.maximising import TableFit, maximise, orthonormal
from bayesimp.estimators.cox import RiskSets
from bayesimp.numerics.ties import with_ties_restored


def fit_cox(
    x: np.ndarray,
    event: np.ndarray,
    weight: np.ndarray,
    offset: np.ndarray,
    time: np.ndarray,
    stratum: np.ndarray,
) -> TableFit:
    """x has no intercept."""
    sets = RiskSets.of(np, stratum, with_ties_restored(time))
    # A stratum's own level cancels from its likelihood, and would take the others' digits with it.
    x, offset = (
        a - pd.DataFrame(a).groupby(stratum).transform("mean").to_numpy().reshape(a.shape)
        for a in (x, offset)
    )
    q, back = orthonormal(x)
    q, event, weight, offset = (a[sets.order] for a in (q, event, weight, offset))

    def between(values: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        sums = np.concatenate([0 * values[:1], np.cumsum(values, axis=0)])
        return sums[stop] - sums[start]

    # The jth of d tied events is compared with a risk set that has lost j / d of each of them.
    tied = np.maximum(between(event, *sets.ties), 1)
    lost = between(event, sets.ties[0], np.arange(len(event))) / tied
    mean_weight = event * between(event * weight, *sets.ties) / tied
    ones = np.c_[np.ones(len(q)), q]

    def expand(theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        eta = q @ theta + offset
        risk = weight * np.exp(eta)
        own = ones * risk[:, None]
        sums = between(own, sets.stratum[0], sets.ties[1]) - lost[:, None] * between(
            own * event[:, None], *sets.ties
        )
        total = np.where(event > 0, sums[:, 0], 1.0)
        means = sums / total[:, None]
        steps = means * (mean_weight / total)[:, None]
        hazard = between(steps, sets.ties[0], sets.stratum[1]) - event[:, None] * between(
            steps * lost[:, None], *sets.ties
        )
        at_event = between(means[:, 1:] * event[:, None], *sets.ties) / tied[:, None]
        scores = (event * weight)[:, None] * (q - at_event) - risk[:, None] * (
            q * hazard[:, :1] - hazard[:, 1:]
        )
        information = (q.T * (risk * hazard[:, 0])) @ q - (means[:, 1:].T * mean_weight) @ means[
            :, 1:
        ]
        return (event * weight) @ eta - mean_weight @ np.log(total), scores[sets.place], information

    return maximise(expand, np.zeros(x.shape[1])).transformed(back)
