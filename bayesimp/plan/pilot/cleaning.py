"""The rows of a pilot regression that are no outliers, on whichever scale suits the bulk."""

import numpy as np

from bayesimp.estimators.robust.standalone import robust_centre, robust_regression
from bayesimp.numerics.transforms import Transform

_OUTLYING_SHARES = np.array([[0.05], [0.15], [0.3]])  # of which the likeliest is taken
# Wider than the fit's own cut, so that the tails which are left still look normal.
_CUTOFF = 3.5


def inlying(x: np.ndarray, y: np.ndarray, padded_shape: tuple[int, int]) -> np.ndarray:
    if len(y) < 3 * x.shape[1] + 10:
        return np.ones(len(y), bool)
    powers = [1.0] if y.min() < 0 else [1.0, 0.5] if y.min() == 0 else [1.0, 0.5, 0.0]
    centre, spread = robust_centre(y)
    stray = -np.log(2 * np.pi * spread * (1 + ((y - centre) / (2 * spread)) ** 2))
    trials = []
    for power in powers:
        transformed = Transform(power).forward(np, y)
        fit = robust_regression(x, transformed, trim=True, padded_shape=padded_shape)
        z = (transformed - x @ fit.coef) / fit.scale
        slope = np.log(power or 1.0) + (power - 1) * np.log(np.maximum(y, 1e-3 * spread))
        normal = slope - z**2 / 2 - np.log(np.sqrt(2 * np.pi) * fit.scale)
        # Outliers follow the same broad Cauchy on every scale, so that the scales can be compared.
        mixed = np.logaddexp(normal + np.log1p(-_OUTLYING_SHARES), stray + np.log(_OUTLYING_SHARES))
        likelihood = mixed.sum(axis=1).max()
        trials.append((likelihood - 2.5 * (power != 1), fit.inliers | (np.abs(z) < _CUTOFF)))
    return max(trials, key=lambda trial: trial[0])[1]
