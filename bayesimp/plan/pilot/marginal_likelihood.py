"""Which groups of columns a regression should take, and how far to shrink each.

A group's coefficients share a normal prior whose variance maximises the marginal likelihood. Groups
enter one at a time, as in Tipping and Faul (2003), for as long as they raise the posterior odds.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

MOST_GROUP_SIZE = 8
_VARIANCES = np.exp(np.arange(-10, 12, 0.7))  # of the prior, over that of the errors
_LEAST_GAIN = 0.5
_HOPELESS = 4.0  # a fall in the log odds from which further groups will not recover
# In enough rows anything can be detected, so an addition must also gain this much in each.
WORTH_A_ROW = 0.0005


class Shrinkage(NamedTuple):
    penalty: float  # the prior's precision, over that of the errors
    gain: float  # in log marginal likelihood


class Residualised(NamedTuple):
    """Cross-products of the candidate columns, less what the terms in the model explain."""

    gram: np.ndarray  # (columns, columns)
    score: np.ndarray  # (columns, responses) their products with the residuals
    squares: float | None  # the residual sum of squares; None where the errors' variance is 1
    rows: int

    def given(self, columns: np.ndarray, penalty: float) -> Residualised:
        inverse = np.linalg.inv(
            self.gram[np.ix_(columns, columns)] + penalty * np.eye(len(columns))
        )
        share, score = self.gram[:, columns] @ inverse, self.score[columns]
        squares = self.squares and max(self.squares - (score * (inverse @ score)).sum(), 1e-200)
        gram = self.gram - share @ self.gram[columns]
        return Residualised(gram, self.score - share @ score, squares, self.rows)


def gains(left: Residualised, members: np.ndarray) -> np.ndarray:
    """(variances, groups) log Bayes factors. `members` is (groups, size), padded with −1."""
    real = members[:, :, None] >= 0
    blocks = left.gram[members[:, :, None], members[:, None]] * (real & real.mT)
    information, axes = np.linalg.eigh(blocks)
    signal = ((axes.mT @ (left.score[members] * real)) ** 2).sum(axis=2)
    variance = _VARIANCES[:, None, None]
    widened = 1 + variance * np.maximum(information, 0)
    explained = (variance * signal / widened).sum(axis=2)
    occam = left.score.shape[1] * np.log(widened).sum(axis=2) / 2
    if left.squares is None:
        return explained / 2 - occam
    return -left.rows / 2 * np.log(np.maximum(1 - explained / left.squares, 1e-9)) - occam


def select_groups(
    left: Residualised, groups: Sequence[np.ndarray], tried: int, most_columns: int, against: float
) -> dict[int, Shrinkage]:
    """By index. `tried` counts the groups that a screen has dropped as well as these.

    `against` is the log prior odds that the regression needs none at all.
    """
    members = np.full((len(groups), max(map(len, groups))), -1)
    for row, group in zip(members, groups, strict=True):
        row[: len(group)] = group
    sizes, start = (members >= 0).sum(axis=1), left
    path, odds = dict[int, Shrinkage](), [0.0]
    while True:
        found = gains(left, members)
        found[:, list(path)] = 0.0
        found[:, sizes > most_columns - sizes[list(path)].sum()] = 0.0
        variance, best = map(int, np.unravel_index(found.argmax(), found.shape))
        if not found[variance, best] > _LEAST_GAIN + WORTH_A_ROW * left.rows:
            break
        # The share of real effects has a uniform prior, which pays for looking at many groups
        # (Scott and Berger, 2010).
        cost = max(np.log((tried - len(path)) / (len(path) + 1)), 0) + WORTH_A_ROW * left.rows
        odds.append(odds[-1] + found[variance, best] - cost - against * (not path))
        if odds[-1] < max(odds) - _HOPELESS:
            break
        path[best] = Shrinkage(1 / _VARIANCES[variance], float(found[variance, best]))
        left = left.given(groups[best], path[best].penalty)
    chosen = dict(list(path.items())[: int(np.argmax(odds))])
    return _jointly(start, groups, chosen) if len(chosen) > 1 else chosen


def _jointly(
    left: Residualised, groups: Sequence[np.ndarray], chosen: dict[int, Shrinkage]
) -> dict[int, Shrinkage]:
    """MacKay's (1992) updates, since a group that came early did not know of the later ones."""
    columns = np.concatenate([groups[index] for index in chosen])
    owner = np.repeat(np.arange(len(chosen)), [len(groups[index]) for index in chosen])
    gram, score = left.gram[np.ix_(columns, columns)], left.score[columns]
    penalty = np.array([one.penalty for one in chosen.values()])
    for _ in range(6):
        inverse = np.linalg.inv(gram + np.diag(penalty[owner]))
        coef = inverse @ score
        used = np.bincount(owner, 1 - penalty[owner] * np.diag(inverse))
        variance = (
            1.0 if left.squares is None else (left.squares - (coef * score).sum()) / left.rows
        )
        size = np.bincount(owner, (coef**2).mean(axis=1)) + 1e-200
        penalty = np.clip(used * variance / size, 1 / _VARIANCES[-1], 1e6)
    return {
        index: Shrinkage(float(learned), one.gain)
        for (index, one), learned, df in zip(chosen.items(), penalty, used, strict=True)
        if df > 0.1
    }
