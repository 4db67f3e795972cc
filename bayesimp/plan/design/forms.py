"""The forms in which a column can enter the other columns' regressions."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np

from bayesimp.numerics.transforms import Transform, transform_name
from bayesimp.plan.design.layout import Extra, Regressor, Role
from bayesimp.structure.shape import MOST_SCALE_POINTS, Shape
from bayesimp.table.column import Column

_SKEWED, _SKEWED_ON_FEW_POINTS = 1.0, 2.0
_FAR_OUT, _WINSORISED_AT = 5.0, 4.0  # standard deviations
_BY_CHANCE = 0.01  # the most that a normal column risks being winsorised
_KNOTS = np.array([0, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 1])  # quantiles


def column_regressors(source: int, column: Column, shape: Shape, flexible: bool) -> list[Regressor]:
    """Its indicators, or the number as it is. `flexible` adds every other form of a number."""
    name = str(column.label)
    if column.categorical:
        return [
            Regressor(f"{name}[{column.levels[int(level)]}]", Role.LEVEL, source, level, term=name)
            for level in np.delete(shape.values, shape.counts.argmax())
        ]
    linear = Regressor(name, Role.LINEAR, source, term=name)
    if shape.distinct == 2:
        # One unit from one value to the other, like any other indicator.
        gap = shape.most - shape.least
        return [replace(linear, centre=shape.least, scale=gap, two_valued=True)]
    regressors = [standardised(linear, shape)]
    if not flexible:
        return regressors
    if shape.spike is not None:
        regressors.append(
            Regressor(f"{name}[{shape.spike:g}]", Role.SPIKE, source, shape.spike, term=name)
        )
        linear, shape = replace(linear, spike=shape.spike), shape.without(shape.spike)
    symmetric = _symmetric(linear, shape)
    if symmetric.role is Role.TRANSFORMED:
        regressors.append(symmetric)
    elif shape.non_negative and shape.least > 0 and shape.distinct > MOST_SCALE_POINTS:
        log = replace(_transformed(linear, Transform(0.0), shape), role=Role.SPLINE)
        regressors.append(replace(log, term=log.name))
    return [*regressors, *_spline(name, symmetric, shape), _factor(symmetric, shape)]


def standardised(regressor: Regressor, shape: Shape) -> Regressor:
    held = np.clip(shape.values, regressor.floor, regressor.ceiling)
    centre, scale = shape.moments(regressor.transform.forward(np, held))
    return replace(regressor, centre=centre, scale=scale or 1.0)


def _transformed(linear: Regressor, transform: Transform, shape: Shape) -> Regressor:
    name = f"{transform_name(transform)}({linear.name})"
    regressor = replace(
        linear, name=name, role=Role.TRANSFORMED, transform=transform, floor=shape.least / 2
    )
    return standardised(regressor, shape)


def _symmetric(linear: Regressor, shape: Shape) -> Regressor:
    """The column without a long tail, in which a slope would carry predictions far away."""
    regressor = standardised(linear, shape)
    limit = _SKEWED if shape.distinct > MOST_SCALE_POINTS else _SKEWED_ON_FEW_POINTS
    if shape.non_negative and shape.skewness > limit:
        regressor = _transformed(linear, Transform(0.0 if shape.least > 0 else 0.5), shape)
    farthest = np.abs(regressor.transform.forward(np, shape.values) - regressor.centre).max()
    # Among a million normal values, one often lies 5 standard deviations out.
    far_out = max(_FAR_OUT, -NormalDist().inv_cdf(_BY_CHANCE / (2 * shape.size)))
    if shape.robust or not farthest > far_out * regressor.scale:
        return regressor
    edges = regressor.centre + regressor.scale * _WINSORISED_AT * np.array([-1, 1])
    low, high = regressor.transform.inverse(np, edges).tolist()
    name = f"winsorised({regressor.name})"
    return replace(
        regressor, name=name, role=Role.TRANSFORMED, floor=max(low, regressor.floor), ceiling=high
    )


def _spline(name: str, symmetric: Regressor, shape: Shape) -> list[Regressor]:
    """Each regressor climbs from 0 at one knot to 1 at the next, and is level elsewhere.

    A common normal prior on them is the first-difference penalty of Eilers and Marx (1996). Beyond
    the observed range the spline adds nothing to the straight line.
    """
    knots = shape.values if shape.distinct <= len(_KNOTS) + 1 else np.unique(shape.quantile(_KNOTS))
    heights = symmetric.transform.forward(np, knots)
    term = f"spline({name})"
    regressors = list[Regressor]()
    for index in range(len(knots) - 1 if len(knots) > 2 else 0):
        low, high = heights[index : index + 2].tolist()
        if high - low > 1e-5 * symmetric.scale:
            piece = replace(symmetric, name=f"{term}[{len(regressors) + 1}]", role=Role.SPLINE)
            floor, ceiling = knots[index : index + 2].tolist()
            piece = replace(piece, term=term, floor=floor, ceiling=ceiling)
            regressors.append(replace(piece, centre=(low + high) / 2, scale=high - low))
    return regressors


def _factor(symmetric: Regressor, shape: Shape) -> Regressor:
    """Two extremes multiplied would give one row all the leverage."""
    floor, low, high, ceiling = shape.quantile(np.array([0.01, 0.25, 0.75, 0.99])).tolist()
    if symmetric.role is Role.TRANSFORMED and symmetric.transform.is_identity and high > low:
        # No logarithm has drawn this long tail in, so Tukey's fences do.
        floor, ceiling = (
            max(floor, low - 1.5 * (high - low)),
            min(ceiling, high + 1.5 * (high - low)),
        )
    return replace(symmetric, role=Role.FACTOR, floor=floor, ceiling=ceiling)


def product_regressor(first: Regressor, second: Regressor, places: tuple[int, int]) -> Regressor:
    return Regressor(
        f"{first.name}:{second.name}",
        Role.PRODUCT,
        -1,
        np.inf,
        term=f"{first.term}:{second.term}",
        inputs=first.inputs | second.inputs,
        base=places[0],
        partner=places[1],
    )


def extra_regressor(source: int, extra: Extra, robust: bool) -> Regressor:
    finite = extra.values[extra.known if extra.known.sum() > 20 else np.isfinite(extra.values)]
    shape = Shape(*np.unique(finite if len(finite) else [0.0], return_counts=True), False, robust)
    centre, scale = shape.moments(shape.values)
    if shape.distinct == 2:
        centre, scale = shape.least, shape.most - shape.least
    # A spline's columns share one penalty, so they keep their sizes.
    scale = 1.0 if extra.role is Role.SMOOTH else scale or 1.0
    return Regressor(
        extra.name, extra.role, source, centre=centre, scale=scale, two_valued=shape.distinct == 2
    )
