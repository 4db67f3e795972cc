"""Random effects and correlated errors: all that ties a table's rows to each other."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesimp.effects.base import Effects, Parts, Structure, Update, Visit
from bayesimp.effects.coefficients import is_conjugate
from bayesimp.effects.discrete import MOST_PREDICTORS, DiscreteEffects
from bayesimp.effects.grouped import Grouped
from bayesimp.effects.normal import NormalEffects
from bayesimp.effects.shared import Component
from bayesimp.effects.spreads import Spreads
from bayesimp.effects.variances import Part
from bayesimp.effects.waves import Waves
from bayesimp.estimators import Fitter

# Sizes are rounded up to multiples of these, so that a similar table finds its program compiled.
_REGRESSORS, _PARTS, _SLOPES = 8, 4, 3


class Needs(NamedTuple):
    """Of one column's regression."""

    fitter: Fitter
    parts: Parts
    regressors: int


def effects_for(columns: Sequence[Needs], levels: int, waves: int) -> tuple[Effects, ...]:
    """With room for what any of the columns has, and no code for what none has."""
    normal = [column for column in columns if column.fitter.linear]
    discrete = [column for column in columns if not column.fitter.linear]
    found: list[Effects] = [_normal(normal, levels, waves)] if normal else []
    if discrete:
        families = [column.fitter.family for column in discrete]
        sizes = [family.shape(family.capacity)[0] for family in families]
        linear = max((size for size in sizes if size <= MOST_PREDICTORS), default=1)
        by_wave = any(column.parts.by_wave for column in discrete)
        found.append(DiscreteEffects(linear, levels, by_wave, _width(discrete)))
    return tuple(found)


def _width(columns: Sequence[Needs]) -> int:
    return _rounded(max(column.regressors for column in columns), _REGRESSORS)


def _rounded(size: int, multiple: int) -> int:
    return -(-size // multiple) * multiple


def _components(parts: Sequence[Parts], levels: int, waves: int) -> tuple[Component, ...]:
    """A new kind of shared effect is registered here."""
    found: list[Component] = [Grouped(level) for level in range(1, levels)]
    if (slopes := max(len(one.by_wave) for one in parts)) and waves > 1:
        found.append(Waves(waves, 1 + _rounded(slopes - 1, _SLOPES)))
    if slopes := max(len(one.by_unit) for one in parts):
        found.append(Grouped(0, slopes))
    return tuple(found)


def _normal(columns: Sequence[Needs], levels: int, waves: int) -> NormalEffects:
    parts = [column.parts for column in columns]
    free = ~np.isnan([one.theta for one in parts])
    return NormalEffects(
        _width(columns),
        min(_rounded(int(free.sum(axis=1).max()), _PARTS), len(Part)),
        Spreads(
            any(one.unit_spreads for one in parts),
            any(one.wave_spreads for one in parts),
            bool(free[:, Part.SHOCK].any()),
        ),
        any(c.fitter.robust or not (is_conjugate(c.fitter) or c.fitter.stored) for c in columns),
        _components(parts, levels, waves),
    )


__all__ = ["Effects", "Needs", "Parts", "Structure", "Update", "Visit", "effects_for"]
