"""Newton's method on a log-likelihood that is a sum over rows."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

# From parameters to the log-likelihood, the (rows, parameters) scores and the information.
Expansion = Callable[[np.ndarray], tuple[float, np.ndarray, np.ndarray]]
_MOST_STEPS, _MOST_HALVINGS = 40, 25


class TableFit(NamedTuple):
    coef: np.ndarray
    covariance: np.ndarray  # if the model holds
    influence: Any  # (rows, terms): each row's share of the estimate's error
    converged: bool
    df: Any = None  # of each term, where they differ

    def transformed(self, back: np.ndarray) -> "TableFit":
        """For the parameters `back @ coef`."""
        influence = None if self.influence is None else self.influence @ back.T
        return self._replace(
            coef=back @ self.coef, covariance=back @ self.covariance @ back.T, influence=influence
        )


def orthonormal(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Columns of mean square 1, which keep the digits of badly scaled terms; and the way back."""
    q, r = np.linalg.qr(x)
    return q * np.sqrt(len(x)), np.linalg.inv(r) * np.sqrt(len(x))


def maximise(expand: Expansion, theta: np.ndarray) -> TableFit:
    value, scores, information = expand(theta)
    for _ in range(_MOST_STEPS):
        inverse = np.linalg.pinv(information, rcond=1e-15, hermitian=True)
        move = inverse @ scores.sum(axis=0)
        if converged := bool(np.abs(move).max() < 1e-8):
            break
        move /= max(1.0, np.abs(move).max() / 5)
        for _ in range(_MOST_HALVINGS):
            with np.errstate(all="ignore"):
                found = expand(theta + move)
            if found[0] >= value - 1e-9 * (1 + abs(value)):
                theta, (value, scores, information) = theta + move, found
                break
            move /= 2
    return TableFit(
        theta, inverse, scores @ inverse, converged and bool(np.linalg.cond(information) < 1e12)
    )
