"""The user's `Model`, the method's preset and the defaults together, checked for sense."""

from collections.abc import Callable
from dataclasses import replace

from bayesimp.draws import DRAWS
from bayesimp.errors import InputError, listing
from bayesimp.estimators import ESTIMATORS, find_estimator
from bayesimp.families import COUNT, FAMILIES, LEVEL, REAL, Family
from bayesimp.families.likelihood import Likelihood
from bayesimp.numerics.transforms import Transform
from bayesimp.plan.choice import defaults, own_models
from bayesimp.plan.choice.chosen import Choice
from bayesimp.plan.choice.named_transforms import candidate_transforms
from bayesimp.plan.pilot.column_pilot import Pilot
from bayesimp.spec.model import Model, is_outside_estimator
from bayesimp.spec.preset import Preset
from bayesimp.structure.shape import MOST_LEVELS, Shape
from bayesimp.table.column import Column, Kind

_REQUESTED = "as requested"


def resolve(column: Column, shape: Shape, model: Model, preset: Preset, pilot: Pilot) -> Choice:
    if is_outside_estimator(model.family):
        return own_models.outside_choice(column, shape, model)
    choice = _family_and_scale(column, shape, model, preset, pilot)
    if model.draw is not None and model.family is None:
        choice = replace(choice, reason=f"{choice.reason}; draw {_REQUESTED}")
        if choice.family == "softmax" and not column.categorical and DRAWS[model.draw].neighbours:
            choice = replace(choice, family="ordinal")
    if model.delta and not choice.continuous:
        if model.draw and DRAWS[model.draw].neighbours:
            raise InputError(
                f"No donor lies beyond the observed values of {column.label!r}, so matching would "
                "swallow the shift. Drop the draw, or give transform='identity' to shift the "
                "donors' values."
            )
        counts = not (choice.categorical or choice.plain)
        choice = replace(
            choice,
            draw="predictive",
            upper=max(choice.upper, 20 * shape.most) if counts else choice.upper,
        )
    estimator, posterior, draw = axes(column.label, choice.kind, model, preset, choice.draw)
    return replace(
        choice,
        estimator=estimator,
        posterior=posterior,
        draw=draw,
        delta=_delta(column, shape, choice, 1.0 if isinstance(model.delta, str) else model.delta),
        lower=max(choice.lower, column.limits[0]),
        upper=min(choice.upper, column.limits[1]),
        whole=choice.whole or column.whole,
    )


def require_suitable(column: Column, shape: Shape, model: Model) -> None:
    """Raise unless the model goes with the column's type. It takes no pilot fit to tell."""
    two_valued = shape.distinct == 2
    categorical = column.categorical or two_valued
    if is_outside_estimator(model.family):
        own_models.outside_choice(column, shape, model)
        return
    kind: type[Family]
    if isinstance(model.family, Likelihood):
        kind = own_models.likelihood_choice(column, shape, model.family).kind
    elif model.family is not None:
        _require_no_obstacle(column, shape, model.family)
        kind = FAMILIES[model.family]
    else:
        nominal = "softmax" if column.kind is Kind.NOMINAL else "ordinal"
        kind = FAMILIES["logistic" if two_valued else nominal if categorical else "gaussian"]
    unordered = column.kind is Kind.NOMINAL and not two_valued
    if (categorical and kind.domain is not LEVEL) or (unordered and kind.ordered):
        raise InputError(
            f"{column.label!r} holds categories that the family would take for amounts."
        )
    if two_valued and model.transform is not None:
        raise InputError(
            f"Only a continuous model takes a transform, and {column.label!r} has two values."
        )
    if model.delta and not kind.ordered:
        raise InputError(f"delta has no direction among the categories of {column.label!r}.")
    _transforms(column, shape, model)
    axes(column.label, kind, model, Preset(), "predictive")


def _family_and_scale(
    column: Column, shape: Shape, model: Model, preset: Preset, pilot: Pilot
) -> Choice:
    transforms = _transforms(column, shape, model)
    if isinstance(model.family, Likelihood):
        return own_models.likelihood_choice(column, shape, model.family)
    if model.family is not None:
        return _named(column, shape, model.family, transforms, pilot)
    if model.interval is not None:
        return defaults.censored(shape, pilot, transforms)
    if transforms is not None or _needs_a_linear_model(column, model):
        if shape.spike is not None:
            return defaults.two_part(shape, shape.spike, pilot, transforms).choice
        return defaults.continuous(shape, pilot, transforms).choice
    if preset.classical:
        return defaults.classical_choice(column, shape, preset.counts.family)
    choice = defaults.default_choice(column, shape, pilot)
    if model.estimator == "huber" and find_estimator("huber", choice.kind) is None:
        return choice if column.categorical else defaults.continuous(shape, pilot).choice
    return choice


def _needs_a_linear_model(column: Column, model: Model) -> bool:
    lends = model.draw is not None and DRAWS[model.draw].continuous_only
    linear = model.estimator in ("mm", "lts", "gam") or model.posterior == "exact"
    return (lends or linear) and not column.categorical


def _transforms(column: Column, shape: Shape, model: Model) -> list[Transform] | None:
    if model.transform is None:
        return None
    named = FAMILIES.get(model.family) if isinstance(model.family, str) else None
    if column.categorical or (model.family and (named is None or named.domain is not REAL)):
        raise InputError(
            f"Only a continuous model takes a transform. Drop it for {column.label!r}."
        )
    has_hurdle = model.family == "two_part" or (model.family is None and shape.spike is not None)
    rest = shape.without(_spike(shape)) if has_hurdle else shape
    return candidate_transforms(column.label, model.transform, rest, model.bounds)


def _spike(shape: Shape) -> float:
    commonest = 0.0 if shape.counts.max() == 1 else float(shape.values[shape.counts.argmax()])
    return shape.spike if shape.spike is not None else 0.0 if 0 in shape.values else commonest


def _named(
    column: Column, shape: Shape, family: str, transforms: list[Transform] | None, pilot: Pilot
) -> Choice:
    _require_no_obstacle(column, shape, family)
    choice = Choice(family, _REQUESTED, plain=True)
    if family == "two_part":
        choice = defaults.two_part(shape, _spike(shape), pilot, transforms).choice
    elif FAMILIES[family].domain is COUNT:
        return replace(choice, lower=0.0, upper=2.0**52, whole=True)
    elif transforms is not None and transforms != [Transform()]:
        choice = defaults.continuous(shape, pilot, transforms).choice
    settled = {"reason": _REQUESTED, "draw": "predictive", "whole": column.whole, "plain": True}
    return replace(choice, family=family, **settled)  # type: ignore[arg-type]


def _require_no_obstacle(column: Column, shape: Shape, family: str) -> None:
    if (obstacle := _obstacle(column, shape, family)) is not None:
        able = [name for name in FAMILIES if _obstacle(column, shape, name) is None]
        raise InputError(
            f"The family {family!r} can't hold {column.label!r}, which {obstacle}. "
            f"Choose from {listing(able)}, or leave the column out of models."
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


def axes(
    label: object, family: type[Family], model: Model, preset: Preset, usual_draw: str
) -> tuple[str, str, str]:
    """The estimator, posterior and draw: the user's, else the preset's if they suit, else usual."""

    def pick(axis: str, names: object, suits: Callable[[str], bool], usual: str) -> str:
        given, offered = getattr(model, axis), getattr(preset.for_family(family), axis)
        if given is not None and not suits(given):
            raise InputError(
                f"The {axis} {given!r} does not go with the rest of the model of {label!r}. "
                f"Choose from {listing(filter(suits, names))}, or name another family."  # type: ignore[call-overload]
            )
        return given or (offered if offered is not None and suits(offered) else usual)

    def estimator_suits(name: str) -> bool:
        found = find_estimator(name, family)
        return found is not None and (found.samples_exactly or model.posterior != "nuts")

    def draw_suits(name: str) -> bool:
        if DRAWS[name].continuous_only:
            return family.domain is REAL
        return family.ordered or not DRAWS[name].neighbours

    return (
        pick("estimator", ESTIMATORS, estimator_suits, "ml"),
        pick("posterior", family.posteriors, family.posteriors.__contains__, family.posteriors[0]),
        pick("draw", DRAWS, draw_suits, usual_draw),
    )


def _delta(column: Column, shape: Shape, choice: Choice, delta: float) -> float:
    """A positive shift raises a number, and favours the later of two levels."""
    if delta and not choice.kind.ordered:
        raise InputError(
            f"delta has no direction among the unordered categories of {column.label!r}. "
            "Make it an ordered categorical with the family 'ordinal', or shift another column."
        )
    drawn = [code for code in column.listed if code in shape.values]  # a filter's fill is not
    return float(-delta if len(drawn) == 2 and drawn[0] > drawn[1] else delta)
