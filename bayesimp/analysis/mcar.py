"""Tests of whether cells are missing completely at random."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from bayesimp.analysis.glm import LINKS, fit_glm, independent_columns
from bayesimp.numerics.conditional_normal import (
    Patterns,
    conditional,
    distinct_rows,
    group_patterns,
)

_MOST_EM_STEPS, _TOLERANCE = 500, 1e-6
_HALVING_STEPS = 25  # an EM whose steps shrink more slowly won't converge in _MOST_EM_STEPS
_WIDE = 30  # columns; with more, steps are too costly to go on with such an EM
_ROWS_PER_COLUMN = 2  # complete ones, to tell which columns follow from others
_MOST_ROWS = 5000  # of each kind, missing and observed, in a logistic test
_ROWS_PER_TERM = 5  # of the rarer kind; with fewer, the likelihood ratio is not χ²


class ChiSquare(NamedTuple):
    """`note` says why there is no test, or why it is rough."""

    statistic: float = np.nan
    df: int = 0
    p_value: float = np.nan
    note: str = ""


def _chi_square(statistic: float, df: int, note: str = "") -> ChiSquare:
    statistic = max(float(statistic), 0.0)
    return ChiSquare(statistic, int(df), float(chdtrc(df, statistic)), note)


def _expected(
    deviations: np.ndarray, precision: np.ndarray, blocks: list[Patterns]
) -> tuple[np.ndarray, np.ndarray]:
    """Deviations with each gap at its conditional mean, and the sum of conditional covariances."""
    filled, spread = np.nan_to_num(deviations), np.zeros_like(precision)
    for rows, gaps, which in blocks:
        filled[rows[:, None], gaps[which]], roots = conditional(
            filled[rows], precision, gaps, which
        )
        covariances = roots.mT @ roots * np.bincount(which)[:, None, None]
        np.add.at(spread, (gaps[:, :, None], gaps[:, None]), covariances)
    return filled, spread


def little_test(z: np.ndarray) -> ChiSquare:
    """Little (1988), at the normal model's maximum likelihood. `z` is standardised, with NaN.

    Where that likelihood has no maximum, the test is on columns where it has one. If all cells
    are missing completely at random, so are those of some columns, so the test stays valid.
    """
    whole, own, bounded = z[~np.isnan(z).any(axis=1)], z, False
    if len(whole) > _ROWS_PER_COLUMN * z.shape[1] > 0:
        # A total beside its parts adds nothing, and would make the covariance singular.
        constant = np.ptp(whole, axis=0) == 0
        own, bounded = z[:, _independent(whole) | constant], not constant.any()
    on_all = _little(own, bounded)
    if on_all is not None and on_all.df:
        return on_all
    fewer = _jointly_observed(z)
    test = _little(fewer, bounded=True)
    if test is None or not test.df:
        return on_all or ChiSquare(
            note="the incomplete columns are too seldom observed with the others, or follow "
            "from them, so their covariance can't be estimated"
        )
    note = (
        f"on {fewer.shape[1]} of {z.shape[1]} columns: the rest are too seldom observed with "
        "these, or follow from them"
    )
    return test._replace(note=f"{note}; {test.note}" if test.note else note)


def _independent(whole: np.ndarray) -> np.ndarray:
    """Which columns vary, and are not linear in those before them."""
    return independent_columns(whole - whole[0], 1e-7)


def _jointly_observed(z: np.ndarray) -> np.ndarray:
    """The best observed columns whose complete rows have full rank, which bounds the likelihood."""
    observed, complete = ~np.isnan(z), np.ones(len(z), bool)
    kept: list[int] = []
    for column in np.argsort(-observed.sum(axis=0), kind="stable"):
        if (rows := complete & observed[:, column]).sum() > _ROWS_PER_COLUMN * (len(kept) + 1):
            kept, complete = [*kept, column], rows
    z = z[:, kept]
    return z[:, _independent(z[complete])] if kept else z


def _little(z: np.ndarray, bounded: bool) -> ChiSquare | None:
    """None if EM finds no maximum. Where one is known to exist (`bounded`), near it will do."""
    z = z[~np.isnan(z).all(axis=1)]
    missing, (rows, width) = np.isnan(z), z.shape
    if width < 2 or not missing.any():
        return ChiSquare(note="it needs two numeric columns, and rows that lack some of them")
    patterns, which, counts = distinct_rows(missing)
    df = (~patterns).sum() - width
    if df < 1 or rows <= width:
        return ChiSquare(note="too few rows, or no column is observed in two patterns")
    mean, covariance, blocks = np.zeros(width), np.eye(width), group_patterns(missing)
    history: list[tuple[float, float]] = []
    for step in range(_MOST_EM_STEPS):
        precision = np.linalg.inv(covariance)
        filled, spread = _expected(z - mean, precision, blocks)
        shift = filled.mean(axis=0)
        updated = (filled.T @ filled + spread) / rows - np.outer(shift, shift)
        if np.linalg.eigvalsh(updated)[0] < 1e-9:
            return None
        # With gaps at their conditional means, the full precision gives the observed distance.
        totals = np.column_stack([np.bincount(which, column) for column in filled.T])
        statistic = (totals @ precision * totals).sum(axis=1) @ (1 / counts)
        change = max(np.abs(shift).max(), np.abs(updated - covariance).max())
        if change < _TOLERANCE:
            break
        history.append((change, statistic))
        if width > _WIDE and step >= _HALVING_STEPS:
            # EM nears a maximum geometrically, but only creeps towards a singular covariance.
            earlier_change, earlier_statistic = history[step - _HALVING_STEPS]
            settled = abs(statistic - earlier_statistic) < 0.01 * np.sqrt(2 * df)  # of χ²'s SD
            if change > earlier_change / 2 and (settled or not bounded):
                break
        mean, covariance = mean + shift, updated
    if change >= _TOLERANCE and not bounded:
        return None
    notes = ["rough: EM did not converge"] * bool(change >= _TOLERANCE)
    # If no two rows share a pattern, the statistic is the number of observed cells, come what may.
    notes += ["weak: most rows have a pattern of their own"] * bool((counts == 1).sum() > rows / 2)
    return _chi_square(statistic, df, "; ".join(notes))


def logistic_test(missing: np.ndarray, others: Sequence[np.ndarray]) -> ChiSquare:
    """The likelihood ratio for whether (rows, terms) blocks, with NaN, predict being missing.

    Both models know which of the others are missing, since cells may go missing together and
    still completely at random.
    """
    # Sampling on the response changes only a logistic regression's intercept.
    generator = np.random.default_rng(0)
    kinds = (generator.permutation(np.flatnonzero(missing == kind)) for kind in (False, True))
    rows = np.concatenate([kind[:_MOST_ROWS] for kind in kinds])
    y = missing[rows]
    null, values = [np.ones((len(y), 1))], []
    for block in (other[rows] for other in others):
        known = ~np.isnan(block[:, 0])
        if known[y].any() and known[~y].any():
            null += [] if known.all() else [1.0 * known[:, None]]
            values.append(np.nan_to_num(block))
    x = np.hstack(null + values)
    kept = independent_columns(x, 1e-7)
    x, shared, rarer = x[:, kept], kept[: len(null)].sum(), min(y.sum(), (~y).sum())
    df = x.shape[1] - shared
    if df == 0:
        return ChiSquare(note="no other column is observed both with and without it")
    if rarer <= df:
        return ChiSquare(note=f"too few rows for {df} terms")
    response, weight = 1.0 * y[None], np.ones((1, len(y)))
    small, large = (
        fit_glm(part[None], response, weight, LINKS["logistic"], steps=15).loss[0]
        for part in (x[:, :shared], x)
    )
    notes = ["rough: few rows for each term"] * bool(rarer < _ROWS_PER_TERM * df)
    notes += [f"from a sample of {len(y):,} rows"] * (len(y) < len(missing))
    return _chi_square(small - large, df, "; ".join(notes))
