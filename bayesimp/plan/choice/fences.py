"""The range within which a column's draws are held."""

from dataclasses import replace

import numpy as np

from bayesimp.errors import InputError
from bayesimp.numerics.subsamples import fixed_generator
from bayesimp.numerics.transforms import LOGIT, POWER, Transform
from bayesimp.plan.choice.chosen import Choice
from bayesimp.structure.shape import Shape
from bayesimp.structure.variables import Variables

_SHIFT_KEPT = 0.9  # the least share of a shift that its limits may leave


def possible_range(
    shape: Shape, transform: Transform, needed: float | None = 0.0
) -> tuple[float, float]:
    """The column's sign, and a fence at least the width of its range away.

    `needed` is the room that predictions need, on the model's scale. None says that they need none.
    """
    transformed, width = transform.forward(np, shape.values), shape.most - shape.least
    spread = shape.moments(transformed)[1]
    reach = max(max(10 * spread, width) if transform.is_identity else 3 * spread, needed or 0.0)
    lower, upper = transform.inverse(
        np, np.array([transformed[0] - reach, transformed[-1] + reach])
    ).tolist()
    if transform.form == POWER and not transform.is_identity:
        # Transformed back, a normal tail is far longer than any sample can vouch for. So the
        # distribution is truncated, unless the predictors put the recipients out there.
        upper = max(0.0 if needed is None else upper, shape.most + width)
        upper = min(upper, 10 * shape.most) if transform.power < 0 else upper
        lower = 0.0 if transform.power > 0 else lower
    if transform.form == LOGIT:
        return (np.ceil(lower), np.floor(upper)) if shape.whole else (lower, upper)
    if shape.non_negative:
        lower = max(lower, 1.0 if shape.whole and shape.least > 0 else 0.0)
    if shape.has_zero and shape.most <= 0:
        upper = min(upper, -1.0 if shape.whole and shape.most < 0 else 0.0)
    if shape.non_negative and 0.5 < shape.most <= 1:
        upper = min(upper, 1.0)
    if shape.non_negative and needed is None and 95 < shape.most <= 100:  # likely a percentage
        upper = min(upper, 100.0)
    return (np.ceil(lower), np.floor(upper)) if shape.whole else (lower, upper)


def widened_for_bounds(variables: Variables, position: int, choice: Choice) -> Choice:
    """Move the default fences out of the way of the user's own bounds."""
    constraints, shape = variables.constraints, variables.selection.shapes[position]
    rows, lookup = variables.holes[position], variables.lookup({})
    reach, lower, upper = 10 * shape.moments(shape.values)[1], choice.lower, choice.upper
    for side in (constraints.lower, constraints.upper):
        if position not in side:
            continue
        values = variables.evaluate(constraints.raw(side[position]), lookup)[rows]
        if not (values := values[np.isfinite(values)]).size:
            continue
        if side is constraints.lower:
            lower = min(lower, values.min())
            upper = max(upper, values.max() + reach * (values.max() >= upper))
        else:
            lower = min(lower, values.min() - reach * (values.min() < lower))
            upper = max(upper, values.max())
    if (choice.transform.power != 1 and not choice.transform.form) or not choice.continuous:
        lower = choice.lower
    low, high = variables.table.column(position).limits
    lower, upper = max(lower, low), min(upper, high)
    if choice.whole:
        lower, upper = np.ceil(lower), np.floor(upper)
    return replace(choice, lower=float(lower), upper=float(upper))


def require_shift_to_fit(variables: Variables, position: int, choice: Choice) -> None:
    """Our own fences give way to a shift. The user's bounds, a dtype and a root's 0 do not."""
    column, constraints, holes = (
        variables.column(position),
        variables.constraints,
        variables.holes[position],
    )
    lookup, (low, high) = variables.lookup({}), column.limits
    if not len(holes):
        return
    shifts = choice.delta * (
        variables.evaluate(choice.shift, lookup)[holes] if choice.shift else np.ones(len(holes))
    )
    if position in constraints.lower:
        low = np.fmax(
            low, variables.evaluate(constraints.raw(constraints.lower[position]), lookup)[holes]
        )
    if position in constraints.upper:
        high = np.fmin(
            high, variables.evaluate(constraints.raw(constraints.upper[position]), lookup)[holes]
        )
    values = np.clip(
        fixed_generator().choice(
            column.observed[column.observed != choice.spike], (20, len(holes))
        ),
        low,
        high,
    )
    start = choice.transform.forward(np, values)
    held = choice.transform.forward(
        np, np.clip(choice.transform.inverse(np, start + shifts), low, high)
    )
    if (share := np.abs(held - start).mean() / (np.abs(shifts).mean() or np.nan)) < _SHIFT_KEPT:
        raise InputError(
            f"The bounds, dtype or scale of {column.label!r} leave room for only {share:.0%} of "
            "the shift. Use a smaller one, drop the bounds, or give transform='identity' on floats."
        )
