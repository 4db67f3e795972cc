"""Where the cells of new rows begin: near their distribution given the rest of the row.

Many sweeps can't make up for a poor start. Each regression's parameters are a draw of their own,
so those of two near copies need not agree, and sweeping at fixed parameters would drift off.
"""

import numpy as np

from bayesimp.finished import FinishedRun
from bayesimp.numerics.conditional_normal import conditional, group_patterns
from bayesimp.numerics.subsamples import some
from bayesimp.plan.design.layout import Layout, Role
from bayesimp.plan.plan import Plan
from bayesimp.plan.steps import Step

_MOST_ROWS = 5000


def first_cells(
    training: FinishedRun, plan: Plan, rows: np.ndarray, seed: int, noisy: bool
) -> np.ndarray:
    """Each chain's own values in the training `rows`, and normal approximations in the new ones."""
    trained, stored = len(rows), plan.columns[: len(plan.positions)]
    earlier = {source: training.holes(plan.positions[source], rows)[1] for source in plan.holes}
    values = np.column_stack([column.values for column in stored])
    for source, cells in earlier.items():
        values[plan.holes[source][: cells.shape[1]], source] = cells[0]
    plain = Layout(
        tuple(regressor for regressor in plan.layout.regressors if regressor.role <= Role.LEVEL)
    )
    known, _ = plain.encode(values[some(trained, _MOST_ROWS)])
    x, unknown = plain.encode(values[trained:])
    free = np.flatnonzero(unknown.any(axis=0))
    noise = np.random.default_rng(seed).normal(size=(training.m, len(x), len(free))) * noisy
    drawn, steps = _conditional(known, x, unknown, free, noise), {s.source: s for s in plan.steps}
    parts = []
    for source, cells in earlier.items():
        parts.append(cells)
        if len(later := plan.holes[source][cells.shape[1] :] - trained):
            own = np.flatnonzero(plain.source[free] == source)
            regressors = Layout(tuple(plain.regressors[regressor] for regressor in free[own]))
            seen = training.variables.selection.shapes[plan.positions[source]].values
            parts.append(_as_values(drawn[:, later][..., own], regressors, seen, steps[source]))
    return np.concatenate(parts, axis=1)


def _conditional(
    known: np.ndarray, x: np.ndarray, unknown: np.ndarray, free: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """(chains, rows, free regressors) draws from the normal that has the moments of `known`."""
    mean, (count, width) = known.mean(axis=0), known.shape
    # A few rows make any columns look alike, which the ridge discounts.
    ridge = (1e-6 + min(1.0, width / count) ** 4) * np.eye(width)
    precision = np.linalg.inv((known - mean).T @ (known - mean) / count + ridge)
    deviations, drawn = np.where(unknown, 0.0, x - mean), np.zeros_like(noise)
    for rows, own, which in group_patterns(unknown[:, free]):
        centre, roots = conditional(deviations[rows], precision, free[own], which)
        errors = np.einsum("cri,rij->crj", noise[:, rows[:, None], own[which]], roots[which])
        drawn[:, rows[:, None], own[which]] = mean[free[own[which]]] + centre + errors
    return drawn


def _as_values(drawn: np.ndarray, own: Layout, seen: np.ndarray, step: Step) -> np.ndarray:
    """From a column's regressors to values that it can take. `seen` lists those in training."""
    if not len(own):
        return np.full(drawn.shape[:2], seen[0])
    if own.regressors[0].role is Role.LEVEL:
        levels = [regressor.level for regressor in own.regressors]
        shares = np.concatenate([1 - drawn.sum(axis=-1, keepdims=True), drawn], axis=-1)
        return np.r_[np.setdiff1d(seen, levels)[0], levels][shares.argmax(axis=-1)]
    values, choice = own.regressors[0].centre + own.regressors[0].scale * drawn[..., 0], step.choice
    if choice.continuous and choice.transform.is_identity and not choice.whole:
        return np.clip(values, choice.lower, choice.upper)
    return seen[np.searchsorted((seen[1:] + seen[:-1]) / 2, values)]
