"""The columns of the design matrix that all the regressions share.

A slot's source is an index into the plan's columns: first those that take part, then those that
expressions only read, and then the computed ones.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesimp.numerics.scales import Curve, Slots
from bayesimp.plan.choice import Choice
from bayesimp.plan.shape import MOST_SCALE_POINTS, Shape
from bayesimp.plan.transforms import transform_name
from bayesimp.table.column import Column

_SKEWED = 1.0


class Role(IntEnum):
    INTERCEPT = 0
    LINEAR = 1
    LEVEL = 2  # the indicator of a category
    DERIVED = 3  # computed, and offered to every model
    SPIKE = 4  # the indicator of a spike
    TWIN = 5  # a transform of a column that is also there as it is
    TERM = 6  # computed for the models that ask for it
    SMOOTH = 7  # the same, with a penalty that is learned
    HIDDEN = 8  # computed, with no slot of its own
    MEAN = 9  # another slot's mean within the unit
    SHIFT = 10  # another slot's lag or lead
    EDGE = 11  # the indicator of rows that lack a lag or lead


class Extra(NamedTuple):
    """A computed column, as it is in a roughly completed table."""

    name: str
    term: str
    role: Role
    inputs: frozenset[int]  # positions in the table
    values: np.ndarray
    known: np.ndarray  # the rows in which it rests on no imputation


@dataclass(frozen=True)
class Slot:
    name: str
    role: Role
    source: int
    level: float = np.nan
    curve: Curve = Curve()  # noqa: RUF009
    floor: float = -np.inf
    centre: float = 0.0
    scale: float = 1.0
    spike: float = np.nan
    two_valued: bool = False
    term: str = ""  # the slots of one term enter and leave a model together
    inputs: frozenset[int] = frozenset()  # the sources that it depends on
    base: int = -1  # in a panel, the slot that it is a mean or a shift of
    shift: int = 0

    @property
    def indicator(self) -> bool:
        return self.two_valued or self.role in (Role.LEVEL, Role.SPIKE, Role.EDGE)


INTERCEPT = Slot("Intercept", Role.INTERCEPT, -1, level=np.inf)
_EMPTY = Slot("", Role.LEVEL, -1, level=np.inf)


@dataclass(frozen=True, eq=False)
class Layout:
    slots: tuple[Slot, ...]

    def __len__(self) -> int:
        return len(self.slots)

    @cached_property
    def role(self) -> np.ndarray:
        return np.array([slot.role for slot in self.slots])

    @cached_property
    def source(self) -> np.ndarray:
        return np.array([slot.source for slot in self.slots])

    @cached_property
    def term(self) -> np.ndarray:
        """The number of the first slot of each slot's term."""
        first: dict[tuple, int] = {}
        keys = [(s.term, s.role if s.role >= Role.TERM else 0, s.shift) for s in self.slots]
        return np.array([first.setdefault(key, index) for index, key in enumerate(keys)], np.int32)

    @property
    def flat(self) -> Layout:
        """Without a panel's means and shifts, which come last."""
        return Layout(tuple(slot for slot in self.slots if slot.role < Role.MEAN))

    def depends_on(self, source: int) -> np.ndarray:
        return np.array([source in slot.inputs for slot in self.slots])

    def find(self, source: int, role: Role) -> int | None:
        found = np.flatnonzero((self.source == source) & (self.role == role))
        return int(found[0]) if len(found) else None

    def arrays(self, width: int) -> Slots:
        """Padded to `width` with slots that are always 0."""
        slots = [*self.slots, *[_EMPTY] * (width - len(self))]
        fields = Slots._make(np.array([getattr(s, f) for s in slots]) for f in Slots._fields)
        source = np.maximum(fields.source, 0).astype(np.int32)
        return fields._replace(source=source, curve=Curve(*np.asarray(fields.curve).T))

    def encode(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The design of (rows, columns) values with means in its holes, and where those were."""
        slots = self.arrays(len(self))
        if all(slot.curve.straight for slot in self.slots):
            slots = slots._replace(curve=Curve(None))
        sources = values[:, slots.source]
        unknown = np.isnan(sources)
        x = np.where(unknown, 0.0, slots.encode(np, sources))
        x += unknown * (x.sum(axis=0) / np.maximum((~unknown).sum(axis=0), 1))
        x[:, 0], unknown[:, 0] = 1.0, False
        return x, unknown


def column_slots(
    source: int, column: Column, shape: Shape, choice: Choice | None, twins: bool
) -> Sequence[Slot]:
    """`twins` adds the indicator of a spike, and a root or logarithm of a skewed column."""
    if not column.categorical:
        return _number_slots(source, column, shape, choice, twins and not (choice and choice.plain))
    return [
        Slot(f"{column.label}[{column.levels[int(level)]}]", Role.LEVEL, source, level)
        for level in np.delete(shape.values, shape.counts.argmax())
    ]


def _number_slots(
    source: int, column: Column, shape: Shape, choice: Choice | None, twins: bool
) -> list[Slot]:
    name, curve, floor = str(column.label), choice.curve if choice else Curve(), -np.inf
    spike = choice.spike if choice and choice.spike is not None else shape.spike if twins else None
    rest = shape if spike is None else shape.without(spike)

    def amount(label: str, role: Role, curve: Curve, of: Shape, zero: float) -> Slot:
        centre, scale = of.moments(curve.bend(np, of.values))
        return Slot(label, role, source, np.nan, curve, floor, centre, scale or 1.0, zero)

    if shape.distinct == 2 and curve.straight:
        # One unit from one value to the other, like any other indicator.
        gap = shape.most - shape.least
        return [Slot(name, Role.LINEAR, source, centre=shape.least, scale=gap, two_valued=True)]
    slots = [amount(name, Role.LINEAR, Curve(), shape, np.nan)]
    if spike is not None:
        slots.append(Slot(f"{name}[{spike:g}]", Role.SPIKE, source, spike))
    bendable = twins and rest.non_negative and rest.distinct > MOST_SCALE_POINTS
    if curve.straight and bendable and rest.skewness > _SKEWED:
        curve, floor = Curve(0.0 if rest.least > 0 else 0.5), rest.least / 2
    if not curve.straight:
        label = f"{transform_name(curve)}({name})"
        slots.append(amount(label, Role.TWIN, curve, rest, np.nan if spike is None else spike))
    return slots


def extra_slot(source: int, extra: Extra, robust: bool) -> Slot:
    finite = extra.values[extra.known if extra.known.sum() > 20 else np.isfinite(extra.values)]
    shape = Shape(*np.unique(finite if len(finite) else [0.0], return_counts=True), False, robust)
    centre, scale = shape.moments(shape.values)
    if shape.distinct == 2:
        centre, scale = shape.least, shape.most - shape.least
    # A spline's bends share one penalty, so they keep their sizes.
    scale = 1.0 if extra.role is Role.SMOOTH else scale or 1.0
    return Slot(
        extra.name, extra.role, source, centre=centre, scale=scale, two_valued=shape.distinct == 2
    )
