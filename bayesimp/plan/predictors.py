"""Which slots predict a column, and the prior on their coefficients."""

from __future__ import annotations

import numpy as np

from bayesimp.families import COUNT, LEVEL, REAL, Family
from bayesimp.plan.choice import Choice
from bayesimp.plan.layout import Role
from bayesimp.plan.probe import Prober

# Prior standard deviations, for predictors with standard deviation 1 and for indicators.
_SLOPE_SD, _INDICATOR_SD, _INTERCEPT_SD = 2.5, 5.0, 25.0
_FEWEST_ROWS_A_LEVEL = 3


def active_slots(prober: Prober, source: int, choice: Choice, family: type[Family]) -> np.ndarray:
    """Every other column, and of a skewed one the forms that the data support."""
    layout = prober.layout
    others = prober.eligible(source)
    if choice.plain:
        return others & ~np.isin(layout.role, (Role.SPIKE, Role.TWIN))
    active = others & (layout.role != Role.TWIN)
    twins = np.flatnonzero(others & (layout.role == Role.TWIN))
    if not len(twins) or not family.ordered:
        return active

    probe = prober.probe(source, choice.spike if family.domain is REAL else None)
    response = _working_response(probe.y, choice, family)
    strength = np.zeros(len(layout))
    strength[probe.slots] = np.abs(probe.t_statistics(response / (np.abs(response).max() or 1.0)))
    # Analyses mostly use a column as it is, so that form stays. The exception is under an
    # exponential, where a long-tailed predictor that isn't needed would throw out wild values.
    exponential = family.domain is COUNT or (family.domain is REAL and not choice.curve.straight)
    for twin in twins:
        linear = layout.find(layout.source[twin], Role.LINEAR)
        replaces = exponential and strength[twin] >= strength[linear]
        active[twin] = replaces or strength[twin] > 3
        active[linear] = not replaces or strength[linear] > 3
    return active


def _working_response(y: np.ndarray, choice: Choice, family: type[Family]) -> np.ndarray:
    """Roughly linear in the family's predictor."""
    if family.domain is REAL:
        return choice.curve.bend(np, y)
    if family.domain is COUNT:
        return np.log(y + 0.5)
    return np.unique(y if choice.spike is None else y != choice.spike, return_inverse=True)[1]


def is_scarce(rows: int, predictors: int) -> bool:
    return rows - predictors < max(4, predictors / 2)


def thin_sources(prober: Prober, fitted: np.ndarray, active: np.ndarray) -> list[int]:
    """The predictors about which the fitted rows say next to nothing."""
    rows, x, _ = prober.sample(fitted)
    layout, kept = prober.layout, fitted[rows]
    if not kept.any():
        return []
    mean, square = kept @ x / kept.sum(), kept @ np.square(x) / kept.sum()
    flat = square - mean**2 < 1e-3 * x.var(axis=0)
    thin = set(layout.source[active & flat & (layout.role != Role.INTERCEPT)].tolist())
    for source in set(layout.source[active & (layout.role == Role.LEVEL)].tolist()):
        column = prober.columns[source]
        codes = column.values[fitted & ~column.missing].astype(int)
        if np.bincount(codes, minlength=len(column.levels)).min() < _FEWEST_ROWS_A_LEVEL:
            thin.add(source)
    return sorted(thin)


def prior_precision(
    prober: Prober, family: type[Family], active: np.ndarray, rows: int, thin: list[int]
) -> np.ndarray:
    layout, slopes = prober.layout, int(active.sum()) - 1
    unit = np.isin(layout.source, thin).astype(float)
    if family.domain is REAL:
        # Flat where the data can speak; else the predictors together may span the response's range.
        scarce = is_scarce(rows, slopes + 1)
        precision = np.full(len(layout), max(1.0, slopes / 2)) if scarce else unit
        precision[0] = 0.0
        return precision
    indicator = np.array([slot.indicator for slot in layout.slots])
    sd = np.where(indicator & (family.domain is LEVEL), _INDICATOR_SD, _SLOPE_SD)
    crowding = max(1.0, slopes * min(1.0, 2 * slopes / rows) ** 2)
    precision = np.maximum(crowding / sd**2, unit * (family.domain is COUNT))
    precision[0] = _INTERCEPT_SD**-2
    return precision
