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
_ROOMY_REGRESSORS = 32  # as many as most samples of four real panels needed
FEW_WAVES = 12  # with no more, slopes may differ by wave. Each such slope adds a column a wave


class Needs(NamedTuple):
    """Of one column's regression."""

    fitter: Fitter
    parts: Parts
    regressors: int


def effects_for(
    columns: Sequence[Needs], levels: int, waves: int, roomy: bool = False
) -> tuple[Effects, ...]:
    """With room for what any of the columns has, and no code for what none has.

    A `roomy` program also holds the parts that another sample of the same panel might show. On a
    small table they cost less to run than to compile again.
    """
    normal = [column for column in columns if column.fitter.linear]
    discrete = [column for column in columns if not column.fitter.linear]
    found: list[Effects] = [_normal(normal, levels, waves, roomy)] if normal else []
    if discrete:
        families = [column.fitter.family for column in discrete]
        sizes = [family.shape(family.capacity)[0] for family in families]
        linear = max((size for size in sizes if size <= MOST_PREDICTORS), default=1)
        by_wave = any(column.parts.by_wave for column in discrete)
        by_wave |= roomy and waves <= FEW_WAVES
        found.append(DiscreteEffects(linear, levels, by_wave, _width(discrete, roomy)))
    return tuple(found)


def _width(columns: Sequence[Needs], roomy: bool) -> int:
    most = max(column.regressors for column in columns)
    return _rounded(max(most, _ROOMY_REGRESSORS * roomy), _REGRESSORS * (1 + roomy))


def _rounded(size: int, multiple: int) -> int:
    return -(-size // multiple) * multiple


def _components(
    parts: Sequence[Parts], levels: int, waves: int, roomy: bool
) -> tuple[Component, ...]:
    """A new kind of shared effect is registered here."""
    found: list[Component] = [Grouped(level) for level in range(1, levels)]
    slopes = max(len(one.by_wave) for one in parts)
    if slopes and waves > 1:
        slopes = max(slopes, 2 * (roomy and waves <= FEW_WAVES))
        found.append(Waves(waves, 1 + _rounded(slopes - 1, _SLOPES)))
    if slopes := max(len(one.by_unit) for one in parts):
        found.append(Grouped(0, slopes))
    return tuple(found)


def _normal(columns: Sequence[Needs], levels: int, waves: int, roomy: bool) -> NormalEffects:
    parts = [column.parts for column in columns]
    free = ~np.isnan([one.theta for one in parts])
    spreads = [(one.unit_spreads, one.wave_spreads) for one in parts]
    uneven = np.c_[spreads, free[:, Part.SHOCK]].any(axis=0)
    # A real panel that shows one kind of uneven spread shows the others in some of its samples.
    uneven |= roomy and uneven.any()
    return NormalEffects(
        _width(columns, roomy),
        min(_rounded(int(free.sum(axis=1).max()), _PARTS), len(Part)),
        Spreads(*uneven.tolist()),
        any(c.fitter.robust or not (is_conjugate(c.fitter) or c.fitter.stored) for c in columns),
        _components(parts, levels, waves, roomy),
    )


__all__ = ["Effects", "Needs", "Parts", "Structure", "Update", "Visit", "effects_for"]
