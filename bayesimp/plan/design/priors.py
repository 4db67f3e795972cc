"""The prior on the coefficients of a regression's linear terms."""

import numpy as np

from bayesimp.families import COUNT, LEVEL, REAL, Family
from bayesimp.plan.design.design_sample import DesignSample
from bayesimp.plan.design.layout import Layout, Role

# Prior standard deviations, for predictors with standard deviation 1 and for indicators.
_SLOPE_SD, _INDICATOR_SD, _INTERCEPT_SD = 2.5, 5.0, 25.0
_FEWEST_ROWS_A_LEVEL = 3


def is_scarce(rows: int, predictors: int) -> bool:
    return rows - predictors < max(4, predictors / 2)


def thin_sources(excerpt: DesignSample, fitted: np.ndarray, active: np.ndarray) -> list[int]:
    """The predictors about which the fitted rows say next to nothing."""
    rows, x, _ = excerpt.sample(fitted)
    layout, kept = excerpt.layout, fitted[rows]
    if not kept.any():
        return []
    mean, square = kept @ x / kept.sum(), kept @ np.square(x) / kept.sum()
    flat = square - mean**2 < 1e-3 * x.var(axis=0)
    thin = set(layout.source[active & flat & (layout.role != Role.INTERCEPT)].tolist())
    for source in set(layout.source[active & (layout.role == Role.LEVEL)].tolist()):
        column = excerpt.columns[source]
        codes = column.values[fitted & ~column.missing].astype(int)
        if np.bincount(codes, minlength=len(column.levels)).min() < _FEWEST_ROWS_A_LEVEL:
            thin.add(source)
    return sorted(thin)


def prior_precision(
    excerpt: DesignSample, family: type[Family], active: np.ndarray, rows: int, thin: list[int]
) -> np.ndarray:
    layout, slopes = excerpt.layout, int(active.sum()) - 1
    unit = np.isin(layout.source, thin).astype(float)
    if family.domain is REAL:
        # Flat where the data can speak; else the predictors together may span the response's range.
        scarce = is_scarce(rows, slopes + 1)
        precision = np.full(len(layout), max(1.0, slopes / 2)) if scarce else unit
        precision[0] = 0.0
        return precision
    usual = usual_precision(layout, family, slopes, rows)
    return np.maximum(usual, unit * (family.domain is COUNT) * (layout.role != Role.INTERCEPT))


def usual_precision(layout: Layout, family: type[Family], slopes: int, rows: int) -> np.ndarray:
    """For a family with a link."""
    sd = np.where(layout.indicator & (family.domain is LEVEL), _INDICATOR_SD, _SLOPE_SD)
    precision = max(1.0, slopes * min(1.0, 2 * slopes / rows) ** 2) / sd**2
    precision[0] = _INTERCEPT_SD**-2
    return precision
