"""The user's `Model` and the defaults together, checked for sense."""

from __future__ import annotations

from dataclasses import replace

from bayesimp.draws import DRAWS
from bayesimp.errors import InputError, listing
from bayesimp.families import COUNT, FAMILIES, LEVEL, REAL
from bayesimp.plan import defaults
from bayesimp.plan.choice import Choice
from bayesimp.plan.model import POWERS, Model
from bayesimp.plan.shape import Shape
from bayesimp.table.column import Column

MOST_LEVELS = 1000
_REQUESTED = "as requested"


def resolve(column: Column, shape: Shape, model: Model, probe: defaults.ProbeWithout) -> Choice:
    power = _power(column, shape, model)
    if model.family is not None:
        choice = _named(column, shape, model.family, power, probe)
    elif power is not None and shape.spike is not None:
        choice = defaults.two_part(shape, shape.spike, probe, power)
    elif power is not None or _needs_residuals(column, shape, model):
        choice = defaults.continuous(shape, probe(None), power)
    else:
        choice = defaults.default_choice(column, shape, probe)
    if model.draw is not None and model.family is None:
        choice = replace(choice, reason=f"{choice.reason}; draw {_REQUESTED}")
        if choice.family == "softmax" and not column.categorical and DRAWS[model.draw].neighbours:
            choice = replace(choice, family="ordinal")
    choice = replace(
        choice,
        estimator=model.estimator or choice.estimator,
        posterior=model.posterior or FAMILIES[choice.family].posteriors[0],
        draw=model.draw or choice.draw,
        lower=max(choice.lower, column.limits[0]),
        upper=min(choice.upper, column.limits[1]),
        whole=choice.whole or column.whole,
    )
    _check_combination(column, choice)
    return choice


def _needs_residuals(column: Column, shape: Shape, model: Model) -> bool:
    lends = model.draw is not None and DRAWS[model.draw].lend_residual
    return lends and not column.categorical and shape.spike is None


def _power(column: Column, shape: Shape, model: Model) -> float | None:
    if model.transform is None:
        return None
    power = POWERS[model.transform]
    if column.categorical or (model.family and FAMILIES[model.family].domain is not REAL):
        raise InputError(
            f"Only a continuous model takes a transform. Drop it for {column.label!r}."
        )
    gated = model.family == "two_part" or (model.family is None and shape.spike is not None)
    rest = shape.without(_spike(shape)) if gated else shape
    if power != 1 and (rest.least < 0 or (power == 0 and rest.least == 0)):
        raise InputError(
            f"The {model.transform} transform can't take the value {rest.least:g} of "
            f"{column.label!r}. Drop the transform, or use the family 'two_part' for zeros."
        )
    return power


def _spike(shape: Shape) -> float:
    commonest = 0.0 if shape.counts.max() == 1 else float(shape.values[shape.counts.argmax()])
    return shape.spike if shape.spike is not None else 0.0 if 0 in shape.values else commonest


def _named(
    column: Column, shape: Shape, family: str, power: float | None, probe: defaults.ProbeWithout
) -> Choice:
    if (obstacle := _obstacle(column, shape, family)) is not None:
        able = [name for name in FAMILIES if _obstacle(column, shape, name) is None]
        raise InputError(
            f"The family {family!r} can't hold {column.label!r}, which {obstacle}. "
            f"Choose from {listing(able)}, or leave the column out of models."
        )
    if family == "two_part":
        choice = defaults.two_part(shape, _spike(shape), probe, power)
        whole = column.whole
        return replace(choice, reason=_REQUESTED, draw="predictive", whole=whole, plain=True)
    choice = Choice(family, _REQUESTED, power=1.0 if power is None else power, plain=True)
    if FAMILIES[family].domain is COUNT:
        return replace(choice, lower=0.0, upper=2.0**52, whole=True)
    return (
        replace(choice, lower=float(column.whole and power == 0)) if choice.power != 1 else choice
    )


def _obstacle(column: Column, shape: Shape, name: str) -> str | None:
    family = FAMILIES[name]
    if family.domain is LEVEL:
        too_many = shape.distinct > min(family.most_levels, MOST_LEVELS)
        measured = not column.categorical and shape.distinct > max(20, shape.size / 2)
        return f"has {shape.distinct} distinct values" if too_many or measured else None
    if column.categorical:
        return "holds categories"
    if family.domain is COUNT and not shape.countable:
        return "is not made of whole numbers from 0 up"
    if name == "two_part" and (_spike(shape) not in shape.values or shape.distinct < 3):
        return "has no repeated value with a spread of others beside it"
    return None


def _check_combination(column: Column, choice: Choice) -> None:
    family = FAMILIES[choice.family]

    def suits(draw: str) -> bool:
        if DRAWS[draw].lend_residual:
            return family.domain is REAL
        return family.ordered or not DRAWS[draw].neighbours

    axes = {"posterior": family.posteriors, "draw": tuple(filter(suits, DRAWS))}
    for axis, allowed in axes.items():
        if getattr(choice, axis) not in allowed:
            raise InputError(
                f"The {axis} {getattr(choice, axis)!r} does not go with the {choice.family} model "
                f"of {column.label!r}. Choose from {listing(allowed)}."
            )
