"""The scales on which a continuous column may be modelled."""

import math
from numbers import Real
from typing import Any

from bayesimp.errors import InputError
from bayesimp.numerics.transforms import LOGIT, POWERS, YEO_JOHNSON, Transform
from bayesimp.structure.shape import Shape


def candidate_transforms(label: object, name: str, shape: Shape, bounds: Any) -> list[Transform]:
    """The transforms that a named transform stands for. The likelihood chooses among several."""
    if name == "yeo_johnson":
        # Applied after standardising, so that the result does not depend on the column's units.
        centre, spread = shape.moments(shape.values)
        return [Transform(power / 10, YEO_JOHNSON, centre, spread) for power in range(21)]
    if name == "logit":
        return [_logit(label, shape, bounds)]
    powers = [power / 10 for power in range(-20, 21)] if name == "box_cox" else [POWERS[name]]
    if powers != [1.0] and (shape.least < 0 or (min(powers) <= 0 and shape.least == 0)):
        raise InputError(
            f"The {name} transform can't take the value {shape.least:g} of {label!r}. Use "
            "'yeo_johnson', or the family 'two_part' if zeros are a group of their own."
        )
    return [Transform(power) for power in powers]


def _logit(label: object, shape: Shape, bounds: Any) -> Transform:
    given = bounds is not None and all(isinstance(b, Real) and math.isfinite(b) for b in bounds)
    low, high = bounds if given else (0.0, 1.0)
    if not low < shape.least <= shape.most < high:
        raise InputError(
            f"The logit transform needs values strictly between {low:g} and {high:g}, and "
            f"{label!r} runs from {shape.least:g} to {shape.most:g}. Give wider bounds, such as "
            "(0, 100)."
        )
    return Transform(1.0, LOGIT, float(low), float(high - low))
