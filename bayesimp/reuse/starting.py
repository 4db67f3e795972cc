"""Where the cells of new rows begin: near their distribution given the rest of the row.

Many sweeps can't make up for a poor start. Each regression's parameters are a draw of their own,
so those of two near copies need not agree, and sweeping at fixed parameters would drift off.
"""

from __future__ import annotations

import numpy as np

from bayesimp.plan.layout import Layout, Role
from bayesimp.plan.plan import Plan
from bayesimp.plan.probe import at_most
from bayesimp.plan.steps import Step
from bayesimp.reuse.training import Training

_MOST_ROWS = 5000


def first_cells(
    training: Training, plan: Plan, rows: np.ndarray, seed: int, noisy: bool
) -> np.ndarray:
    """Each chain's own values in the training `rows`, and normal approximations in the new ones."""
    trained, stored = len(rows), plan.columns[: len(plan.positions)]
    earlier = {source: training.holes(plan.positions[source], rows)[1] for source in plan.holes}
    values = np.column_stack([column.values for column in stored])
    for source, cells in earlier.items():
        values[plan.holes[source][: cells.shape[1]], source] = cells[0]
    plain = Layout(tuple(slot for slot in plan.layout.slots if slot.role <= Role.LEVEL))
    known, _ = plain.encode(values[at_most(np.arange(trained), _MOST_ROWS)])
    x, unknown = plain.encode(values[trained:])
    free = np.flatnonzero(unknown.any(axis=0))
    noise = np.random.default_rng(seed).normal(size=(training.m, len(x), len(free))) * noisy
    drawn, steps = _conditional(known, x, unknown, free, noise), {s.source: s for s in plan.steps}
    parts = []
    for source, cells in earlier.items():
        parts.append(cells)
        if len(later := plan.holes[source][cells.shape[1] :] - trained):
            own = np.flatnonzero(plain.source[free] == source)
            slots = Layout(tuple(plain.slots[slot] for slot in free[own]))
            seen = training.variables.selection.shapes[plan.positions[source]].values
            parts.append(_as_values(drawn[:, later][..., own], slots, seen, steps[source]))
    return np.concatenate(parts, axis=1)


def _conditional(
    known: np.ndarray, x: np.ndarray, unknown: np.ndarray, free: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """(chains, rows, free slots) draws from the normal that has the moments of `known`."""
    mean, (count, width) = known.mean(axis=0), known.shape
    # A few rows make any columns look alike, which the ridge discounts.
    ridge = (1e-6 + min(1.0, width / count) ** 4) * np.eye(width)
    precision = np.linalg.inv((known - mean).T @ (known - mean) / count + ridge)
    pull = np.where(unknown, 0.0, x - mean) @ precision[:, free]
    patterns, which = np.unique(unknown[:, free], axis=0, return_inverse=True)
    order, drawn = np.argsort(which.ravel(), kind="stable"), np.zeros_like(noise)
    groups = np.split(order, np.cumsum(np.bincount(which.ravel()))[:-1])
    for pattern, rows in zip(patterns, groups, strict=True):
        own = np.flatnonzero(pattern)
        root = np.linalg.inv(np.linalg.cholesky(precision[np.ix_(free[own], free[own])]))
        white = noise[:, rows[:, None], own] - pull[rows[:, None], own] @ root.T
        drawn[:, rows[:, None], own] = mean[free[own]] + white @ root
    return drawn


def _as_values(drawn: np.ndarray, own: Layout, seen: np.ndarray, step: Step) -> np.ndarray:
    """From a column's slots to values that it can take. `seen` lists those in training."""
    if not len(own):
        return np.full(drawn.shape[:2], seen[0])
    if own.slots[0].role is Role.LEVEL:
        levels = [slot.level for slot in own.slots]
        shares = np.concatenate([1 - drawn.sum(axis=-1, keepdims=True), drawn], axis=-1)
        return np.r_[np.setdiff1d(seen, levels)[0], levels][shares.argmax(axis=-1)]
    values, choice = own.slots[0].centre + own.slots[0].scale * drawn[..., 0], step.choice
    if choice.continuous and choice.curve.straight and not choice.whole:
        return np.clip(values, choice.lower, choice.upper)
    return seen[np.searchsorted((seen[1:] + seen[:-1]) / 2, values)]
